package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/layout"
)

const (
	planInterval = time.Second
	// A layout is changed when a node owns more than this many times its share: by itself, or when asked to.
	tolerance      = 1.25
	eagerTolerance = 1.1
	// A collection that is growing fast is left to grow for this long, since its next layout would be out of date at once.
	growthWait = 15 * time.Second
	// rebalanceTimeout bounds a Rebalance whose context does not.
	rebalanceTimeout = time.Hour
)

var errNotPlanner = errors.New("another node owns the descriptor")

// planner is the state of the loop that balances the collections whose descriptors this node owns.
type planner struct {
	wake signal

	mu  sync.Mutex
	due map[*collection]*planState
}

type planState struct {
	since  time.Time // when the wait for growth to slow began
	weight int64     // at the last look
	looks  int       // since the last news
	lookAt time.Time
}

func (p *planner) init() {
	p.wake, p.due = make(signal, 1), map[*collection]*planState{}
}

func (p *planner) schedule(c *collection) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.due[c] == nil {
		p.due[c] = &planState{since: time.Now()}
	}
	p.due[c].looks = 0
	p.wake.raise()
}

// runPlanner works on each collection that has news until its layout is good and its data in place.
func (s *Store) runPlanner() {
	for p := &s.planner; s.sleep(s.ctx, planInterval) == nil; {
		p.mu.Lock()
		due := maps.Clone(p.due)
		p.mu.Unlock()
		for c, state := range due {
			p.mu.Lock()
			skip := state.looks > 0 && time.Now().Before(state.lookAt)
			if !skip {
				state.lookAt = time.Now().Add(backoff(state.looks/16, planInterval/2, time.Minute))
				state.looks++
			}
			p.mu.Unlock()
			if skip {
				continue
			}
			done, err := s.planStep(c, state)
			if err != nil {
				log.Debugw("planning failed", "node", s.self, "collection", c, "err", err)
			}
			p.mu.Lock()
			if (done || errors.Is(err, errNotPlanner)) && state.looks > 0 {
				delete(p.due, c)
			}
			p.mu.Unlock()
		}
		if len(due) == 0 {
			select {
			case <-p.wake:
			case <-s.ctx.Done():
			}
		}
	}
}

// planStep ends a finished move and starts the next if one is needed. It reports whether all is done.
// Without a state it plans eagerly, for a caller who is waiting.
func (s *Store) planStep(c *collection, state *planState) (done bool, err error) {
	ctx, cancel := context.WithTimeout(s.ctx, callTimeout)
	defer cancel()
	l := c.layout()
	if _, m := s.catalog.marks().At(l.CatalogKey()); !m.OwnedBy(s.self) {
		return false, errNotPlanner
	}
	stretches, err := s.stretches(ctx, c, 0)
	if stretches == nil {
		return false, err
	}
	if l.Moving() {
		return false, s.replaceLayout(l, nil)
	}

	weight, allowed := layout.Total(stretches), eagerTolerance
	if state != nil {
		growing := weight > state.weight+state.weight/50
		if state.weight, allowed = weight, tolerance; growing && time.Since(state.since) < growthWait {
			return false, nil
		}
		state.since = time.Now()
	}
	nodes, err := s.following(ctx, s.cfg.Space.Hash([]byte(l.Name)), layout.Owners(weight))
	if err != nil || layout.Even(stretches, len(nodes), allowed) {
		return err == nil, err
	}
	if stretches, err = s.stretches(ctx, c, layout.Grain(weight, len(nodes))); stretches == nil {
		return false, err
	}
	pieces := layout.Plan(stretches, nodes)
	if pieces == nil {
		return true, nil
	}
	log.Infow("rebalancing", "collection", c, "nodes", len(nodes), "pieces", len(pieces))
	if err := s.replaceLayout(l, pieces); err != nil {
		return false, err
	}
	_, err = s.survey(ctx, c, 0) // which tells the owners
	return false, err
}

// stretches returns where a collection's weight lies, or nil if any of its data is not yet where it should be.
func (s *Store) stretches(ctx context.Context, c *collection, grain int64) ([]layout.Stretch, error) {
	parts, err := s.survey(ctx, c, grain)
	if err != nil {
		return nil, err
	}
	var stretches []layout.Stretch
	for _, p := range parts {
		if p.Response == nil || !p.holding.Complete() {
			return nil, incompletef("a part of %v has lost its holders; bring them back, or run accept-loss", c)
		}
		if !p.Final {
			return nil, nil
		}
		owner := position(p.Owner)
		if len(p.Samples) == 0 {
			stretches = append(stretches, layout.Stretch{From: p.From, Weight: p.Size.GetWeight(), Owner: owner})
		}
		for _, sample := range p.Samples {
			stretches = append(stretches, layout.Stretch{From: string(sample.From), Weight: sample.Weight, Owner: owner})
		}
	}
	return stretches, nil
}

// following returns the positions of up to count nodes, clockwise from a position.
func (s *Store) following(ctx context.Context, from position, count int) ([]position, error) {
	var positions []position
	for len(positions) < count {
		route, err := s.route(ctx, from)
		if err != nil {
			return nil, err
		}
		if slices.Contains(positions, route.Owner.Position) {
			break
		}
		positions = append(positions, route.Owner.Position)
		from = (route.Owner.Position + 1) % position(s.cfg.Space.Size())
	}
	return positions, nil
}

// replaceLayout publishes the layout after l, unless l has been replaced since the plan was made.
func (s *Store) replaceLayout(l *layout.Layout, pieces []layout.Piece) error {
	next, err := l.Next(pieces)
	if err != nil {
		return err
	}
	resp := s.asNameOwner(l.Descriptor, func(holding, *layout.Layout) *storepb.Response {
		current, err := s.published(l)
		if err == nil && current != nil && current.Stamp > l.Stamp {
			_, err = s.adopt(current)
			err = errors.Join(err, errOvertaken)
		}
		if err != nil {
			return outcome(err)
		}
		return s.publish(1, next)
	})
	if resp.Code != storepb.Code_OK {
		return &refusal{s.self, resp}
	}
	return nil
}

// Rebalance evens out a balanced collection now, and returns when its data has moved.
func (s *Store) Rebalance(ctx context.Context, name string) error {
	ctx, cancel := context.WithTimeout(ctx, rebalanceTimeout)
	defer cancel()
	collections, err := s.withIndex(ctx, name)
	if err != nil {
		return err
	}
	if !collections[0].layout().Balanced() {
		return invalidf("%q has ring placement, which is fixed", name)
	}
	return errors.Join(inParallel(collections, func(c *collection) error {
		for attempt := 0; c.layout().Balanced(); attempt++ {
			a, err := s.askCatalog(ctx, c.layout().Name, &storepb.Request{Rebalance: &storepb.Rebalance{Layout: c.layout().Descriptor}})
			if err != nil {
				return err
			}
			if a.Final {
				s.refresh(ctx, c)
				break
			}
			if err := s.sleep(ctx, backoff(attempt, 10*time.Millisecond, 500*time.Millisecond)); err != nil {
				return fmt.Errorf("%v is still moving: %w", c, err)
			}
		}
		return nil
	})...)
}

func (s *Store) serveRebalance(r *storepb.Rebalance) *storepb.Response {
	// The offer brings this node's descriptor up to date, and has the planner see the move through.
	resp := s.serveOffer(&storepb.Offer{Layout: r.Layout, Changed: true})
	if resp.Code != storepb.Code_OK {
		return resp
	}
	c := s.registry.get(layout.ID(r.Layout.Name, r.Layout.Schema))
	if c == nil || !c.layout().Balanced() {
		return refuse(storepb.Code_INVALID, "%q is not a balanced collection", r.Layout.Name)
	}
	done, err := s.planStep(c, nil)
	switch resp.Records, resp.Final = nil, done; {
	case isIncomplete(err):
		resp.Code, resp.Detail, resp.Final = storepb.Code_INCOMPLETE, err.Error(), true
	case err != nil:
		resp.Code, resp.Detail = storepb.Code_BUSY, err.Error()
	}
	return resp
}
