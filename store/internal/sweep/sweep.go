// Package sweep does a node's work that can wait: expiry, purging, overdue index updates, and tidying up after drops
// and abandoned hand-overs. It calls owner, client, handover, repair, peers and replica. Nothing calls back into it.
package sweep

import (
	"context"
	"errors"
	"time"

	logging "github.com/ipfs/go-log/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/handover"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/owner"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
)

var log = logging.Logger("transnet/store")

const (
	// Interval is the pause between sweeps.
	Interval = 5 * time.Second
	// indexGrace is how long a pending index update is left to the write that caused it.
	indexGrace = 5 * time.Second
)

// A Sweeper goes over a node's copies.
type Sweeper struct {
	Ring      *peers.Ring
	Caller    *peers.Caller
	Client    *client.Client
	Replica   *replica.Replica
	Writer    *owner.Writer
	Handovers *handover.Runner

	idle   replica.IdleBackoff
	failed bool // whether the last sweep had an error
}

// Sweep goes over every interval once. What fails is left for the next time.
func (s *Sweeper) Sweep(ctx context.Context) {
	if !s.Ring.View().Joined || s.idle.Passes(s.Replica) && !s.failed {
		return
	}
	var outcomes []error
	for _, c := range s.Replica.Copies() {
		if c.Dropped() {
			outcomes = append(outcomes, s.Replica.Discard(c))
			continue
		}
		for iv, m := range c.Assignments().Within(keyspace.Everything) {
			outcomes = append(outcomes, s.sweepInterval(ctx, c, assign.Holding{Interval: iv, Assignment: m}))
		}
	}
	err := errors.Join(outcomes...)
	if s.failed = err != nil; s.failed {
		log.Debugw("sweep", "node", s.Ring.Self, "err", err)
	}
}

func (s *Sweeper) sweepInterval(ctx context.Context, c *replica.Copy, h assign.Holding) error {
	_, claimed := c.Claimant(h.Interval)
	switch {
	case claimed:
		return nil
	case h.Idle(s.Ring.Self):
		return s.dropAllOrphans(ctx, c, h.Interval)
	case !h.HeldBy(s.Ring.Self):
		return s.learnOutcome(ctx, c, h)
	case !h.Steady():
		return nil
	case !h.OwnedBy(s.Ring.Self):
		return s.purge(ctx, c, h)
	}
	err := errors.Join(s.Writer.Expire(ctx, c, h.Interval), s.Writer.Index.UpdateOverdue(ctx, c, h, indexGrace), s.purge(ctx, c, h))
	if c.NextWatermark(h.Interval) > 0 {
		s.Replica.Needs.Add(h.Term, replica.Disputed) // only a new term may raise the watermark: its holders start equal
	}
	return err
}

// purge removes old tombstones, once the owner has confirmed that the term serves. Until then the next term could start
// from the holders of the previous one, and one of those may have missed a delete.
func (s *Sweeper) purge(ctx context.Context, c *replica.Copy, h assign.Holding) error {
	if len(c.Records().Purgeable(h.Interval, h.Watermark)) == 0 {
		return nil
	}
	if !h.OwnedBy(s.Ring.Self) {
		confirm := &storepb.Request{Term: h.Term, Confirm: h.Interval.Proto()}
		if _, err := s.Caller.CallWithRetries(ctx, h.Holders[0], c.Collection, confirm, peers.Normal); err != nil {
			return err
		}
	}
	return c.Purge(h)
}

// learnOutcome asks the owner how a hand-over ended that left this node fenced, though it holds nothing there.
func (s *Sweeper) learnOutcome(ctx context.Context, c *replica.Copy, fenced assign.Holding) error {
	a, err := s.Client.Measure(ctx, c.Collection, fenced.Interval, 0)
	if err != nil {
		return err
	}
	if a.Holding.Term < fenced.Latest() {
		return s.Handovers.Establish(ctx, c, fenced.Interval, rules.Override{}) // only a later term lifts that fence
	}
	return c.LearnOutcome(fenced, a.Holding)
}
