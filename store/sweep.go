package store

import (
	"errors"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
)

const (
	sweepInterval = 5 * time.Second
	// clockDoubt is how long an expired value is kept where too few clocks are at hand to outvote a wrong one.
	clockDoubt = 48 * time.Hour
)

// sweep does the local chores that can wait: expiry, purging, old debts to an index, and stray records.
func (s *Store) sweep() {
	s.db.CheckSpace()
	if !s.fresh() || !s.ring.View().Joined {
		return
	}
	errs := []error{s.purge.advance(s, sweepInterval)}
	for _, c := range s.registry.all() {
		for iv, m := range c.marks().Within(everything) {
			_, claimed := c.claimant(iv)
			switch held, steady := m.HeldBy(s.self), m == nil || m.Steady(); {
			case claimed || held && !steady:
			case held:
				errs = append(errs, s.sweepHolding(c, holding{iv, m}))
			case !steady:
				errs = append(errs, s.learnOutcome(c, iv, m))
			default:
				errs = append(errs, s.payOldDebts(c, iv), s.returnStrays(c, iv))
			}
		}
	}
	if err := errors.Join(errs...); err != nil {
		log.Debugw("sweep", "node", s.self, "err", err)
	}
}

func (s *Store) sweepHolding(c *collection, h holding) error {
	now := s.clock.now()
	if len(h.Holders) < Copies && !h.Alone {
		now -= int64(clockDoubt)
	}
	return errors.Join(c.table.Sweep(h.Interval, now, h.Horizon), s.payOldDebts(c, h.Interval))
}

// learnOutcome lifts the fence on a node that took part in a hand-over, holds nothing, and never heard how it ended.
func (s *Store) learnOutcome(c *collection, iv keyspace.Interval, fenced *mark.Mark) error {
	a, err := s.measure(s.ctx, c, iv, 0)
	if err != nil || !a.holding.Complete() || a.holding.Term < fenced.Term {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return s.setMarks(c, c.marks().Update(iv.Intersect(a.holding.Interval), func(m *mark.Mark) *mark.Mark {
		if m != fenced || a.holding.HeldBy(s.self) {
			return m
		}
		return m.HandedTo(a.holding.Mark)
	}))
}

// returnStrays gives records that this node has no mark for to their holders, and then drops them.
// A hand-over that was given up leaves such records behind.
func (s *Store) returnStrays(c *collection, iv keyspace.Interval) error {
	for more := true; more; {
		held, err := c.table.Summary(iv)
		if err != nil || held.Count == 0 {
			return err
		}
		if err := c.table.Each(iv, func(r *storepb.Record) bool { iv.From = string(r.Key); return false }); err != nil {
			return err
		}
		a, err := s.measure(s.ctx, c, iv, 0)
		if err != nil {
			return err
		}
		// While the holders are not yet the wanted ones, a spare copy may be needed.
		if a.Final && !slices.Contains(a.holding.Holders, s.self) {
			if err := s.returnTo(c, iv.Intersect(a.holding.Interval), a.holding); err != nil {
				return err
			}
		}
		iv, more = iv.Rest(a.holding.To)
	}
	return nil
}

func (s *Store) returnTo(c *collection, iv keyspace.Interval, h holding) error {
	before, err := c.table.Summary(iv)
	if err != nil || before.Owing > 0 {
		return err
	}
	for _, id := range h.Holders {
		x := &exchange{Store: s, c: c, peer: id, push: true, peerHorizon: h.Horizon}
		if err := x.run(s.ctx, iv); err != nil {
			return err
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, m := range c.marks().Within(iv) {
		if m != nil && (m.HeldBy(s.self) || !m.Steady()) {
			return nil
		}
	}
	_, claimed := c.claimantLocked(iv)
	if after, err := c.table.Summary(iv); err != nil || claimed || after.Hash != before.Hash {
		return err
	}
	return c.table.Drop(iv)
}
