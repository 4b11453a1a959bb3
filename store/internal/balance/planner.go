// Package balance looks at collections as a whole: it measures them, plans layouts that even out their load, and finds
// the parts that have lost their holders. It changes only descriptors, and hand-overs move the data. It calls client to
// measure and to reindex, catalog to publish, owner to confirm terms, and handover and member to learn whether data is
// moving. Only the table of operations calls back into it.
package balance

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	logging "github.com/ipfs/go-log/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/catalog"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

var log = logging.Logger("transnet/store")

const (
	planInterval = time.Second
	plansAtOnce  = 8
	// A layout is changed when a node has more than tolerance times its share, or eagerTolerance times it if an operator
	// asks. Holders even out the rest by shedding.
	tolerance      = 1.5
	eagerTolerance = 1.1
)

var errNotPlanner = errors.New("another node owns the descriptor")

// A Planner balances the collections whose descriptors this node owns.
type Planner struct {
	life   *task.Life
	ring   *peers.Ring
	client *client.Client
	keeper *catalog.Keeper
	agenda *agenda
}

// NewPlanner returns a planner that acts on requests at once, and by itself after Run.
func NewPlanner(life *task.Life, ring *peers.Ring, cl *client.Client, keeper *catalog.Keeper) *Planner {
	return &Planner{life: life, ring: ring, client: cl, keeper: keeper, agenda: newAgenda()}
}

// Run works on each collection that has news until its layout is good and its data in place.
func (p *Planner) Run() {
	ctx := p.life.Context()
	for wait.For(ctx, planInterval) == nil {
		collections := p.agenda.collections()
		task.AtMost(plansAtOnce, collections, func(c *registry.Collection) error { return p.lookAt(ctx, c) })
		if len(collections) == 0 {
			select {
			case <-p.agenda.added:
			case <-ctx.Done():
			}
		}
	}
}

func (p *Planner) lookAt(ctx context.Context, c *registry.Collection) error {
	growth, due := p.agenda.take(c)
	if !due {
		return nil
	}
	err := p.reindexIfDue(ctx, c)
	done := err == nil
	if done && c.Layout().Balanced() {
		done, err = p.step(ctx, c, aim{tolerance, growth.goesOn, doubled})
	}
	if done || c.Dropped() || c.Layout().Sealed || errors.Is(err, errNotPlanner) {
		p.agenda.finish(c)
		return nil
	}
	if p.agenda.overdue(c, err) && ctx.Err() == nil {
		log.Warnw("the collection cannot be balanced at present", "collection", c, "err", err)
	} else if err != nil {
		log.Debugw("planning failed", "node", p.ring.Self, "collection", c, "err", err)
	}
	return err
}

// ServeOffer passes an offer to the catalog, and puts its collection on the agenda if there is news.
func (p *Planner) ServeOffer(ctx context.Context, offer *storepb.Offer) *storepb.Response {
	resp, _ := p.offer(ctx, offer.Layout, offer.Changed)
	return resp
}

// offer does the work of ServeOffer, and also returns the collection if it exists and is balanced.
func (p *Planner) offer(
	ctx context.Context, d *storepb.Descriptor, news bool,
) (*storepb.Response, *registry.Collection) {
	resp, c := p.keeper.ServeOffer(ctx, d)
	if c == nil || c.Dropped() {
		return resp, nil
	}
	l := c.Layout()
	if (news || l.Moving()) && (l.Balanced() || l.Schema.Dims > 0) {
		p.agenda.add(c)
	}
	if !l.Balanced() {
		return resp, nil
	}
	return resp, c
}

// ServeRebalance takes the next step at once, for a caller who is waiting.
func (p *Planner) ServeRebalance(ctx context.Context, r *storepb.Rebalance) *storepb.Response {
	// The offer brings this node's descriptor up to date, and has Run see the move through.
	resp, c := p.offer(ctx, r.Layout, true)
	if !resp.OK() {
		return resp
	}
	if c == nil {
		return storepb.Refuse(storepb.Code_INVALID, "%q is not a balanced collection", r.Layout.GetName())
	}
	once := func(last *storepb.Spread, _ int64) bool { return last.GetEpoch() <= r.Since }
	done, err := p.step(ctx, c, aim{eagerTolerance, func(int64) bool { return false }, once})
	resp.Entry, resp.Rebalanced = nil, &storepb.Rebalanced{Done: done}
	switch {
	case errors.Is(err, storeerr.ErrIncomplete):
		resp.Code, resp.Detail, resp.Final = storepb.Code_INCOMPLETE, err.Error(), true
	case err != nil:
		resp.Code, resp.Detail = storepb.Code_BUSY, err.Error()
	}
	return resp
}

// An aim says when a collection is worth a move.
type aim struct {
	tolerance float64
	growing   func(weight int64) bool // reports whether to wait for growth to slow
	maySpread func(last *storepb.Spread, weight int64) bool
}

// doubled lets a collection be spread only as it grows, so that all its spreads move at most twice its size.
func doubled(last *storepb.Spread, weight int64) bool { return weight >= 2*last.GetWeight() }

// step ends a finished move, or starts one if it is needed and the collection is not still growing.
// It reports whether all is done.
func (p *Planner) step(ctx context.Context, c *registry.Collection, a aim) (bool, error) {
	ctx, cancel := p.life.WithTimeout(ctx, peers.CallTimeout)
	defer cancel()
	l := c.Layout()
	if !p.keeper.Owns(l) {
		return false, errNotPlanner
	}
	stretches, held, err := p.weigh(ctx, c, 0)
	if stretches == nil {
		return false, err
	}
	if l.Moving() {
		next, err := l.Next(nil)
		if err != nil {
			return false, err
		}
		return false, p.keeper.Replace(ctx, l, next)
	}
	weight := layout.Total(stretches)
	if a.growing(weight) {
		return false, nil
	}
	nodes, err := p.ownersFor(ctx, l, weight)
	if err != nil {
		return false, err
	}
	// Copies are placed by a node's total use, so a small collection and its requests could stay on three nodes for good.
	share := float64(weight) * float64(l.Copies()) / float64(len(nodes))
	undivided := len(held) <= l.Copies() && len(nodes) > l.Copies()
	uneven := slices.ContainsFunc(slices.Collect(maps.Values(held)), func(w int64) bool { return float64(w) > a.tolerance*share })
	spread := (undivided || uneven) && a.maySpread(l.Spread, weight)
	if !spread && layout.Even(stretches, len(nodes), a.tolerance) {
		return true, nil
	}

	stretches, _, err = p.weigh(ctx, c, layout.Grain(weight, len(nodes)))
	if stretches == nil {
		return false, err
	}
	var next *layout.Layout
	if spread {
		next, err = l.SpreadTo(layout.PlanAfresh(stretches, nodes), weight)
	} else if pieces := layout.Plan(stretches, nodes); pieces != nil {
		next, err = l.Next(pieces)
	}
	if next == nil {
		return err == nil, err
	}
	log.Infow("rebalancing", "collection", c, "nodes", len(nodes), "pieces", len(next.Pieces), "afresh", spread)
	if err := p.keeper.Replace(ctx, l, next); err != nil {
		return false, err
	}
	_, err = p.client.MeasureAll(ctx, c, 0) // this tells the owners of the new layout
	return false, err
}

// reindexIfDue rebuilds a point index if it or its points have changed other than by writes since the last rebuild.
func (p *Planner) reindexIfDue(ctx context.Context, c *registry.Collection) error {
	l := c.Layout()
	if l.Schema.Dims == 0 {
		return nil
	}
	if !p.keeper.Owns(l) {
		return errNotPlanner
	}
	parts, err := p.client.MeasureHeld(ctx, c, 0)
	if err != nil {
		return err
	}
	var revised uint64
	for _, m := range parts {
		revised = max(revised, m.Holding.Revised)
	}
	if revised <= l.Reindexed {
		return nil
	}
	log.Infow("rebuilding the point index", "collection", c)
	if err := p.client.Reindex(ctx, c); err != nil {
		return err
	}
	next, err := l.ReindexedTo(revised)
	if err != nil {
		return err
	}
	return p.keeper.Replace(ctx, l, next)
}

// ownersFor returns the positions of the nodes that a collection of some weight should be spread over.
func (p *Planner) ownersFor(ctx context.Context, l *layout.Layout, weight int64) ([]overlay.Position, error) {
	nodes, err := p.ring.Clockwise(ctx, p.ring.Space.Hash([]byte(l.Name)), layout.Owners(weight))
	return slices.Compact(list.Map(nodes, func(p overlay.Peer) overlay.Position { return p.Position })), err
}

// weigh returns where a collection's weight lies, and how much of it each node holds,
// or nil if any of its data is not yet where it should be.
func (p *Planner) weigh(ctx context.Context, c *registry.Collection, grain int64) ([]layout.Stretch, map[overlay.ID]int64, error) {
	measurements, err := p.client.MeasureAll(ctx, c, grain)
	if err != nil {
		return nil, nil, err
	}
	var stretches []layout.Stretch
	held := map[overlay.ID]int64{}
	for _, m := range measurements {
		if !m.Held() {
			return nil, nil, storeerr.Incompletef("a part of %v has lost its holders; bring them back or, if they are gone for good, run accept-loss", c)
		}
		// If an owner that seems gone answers, this node has been cut off, and would plan for too small a ring.
		if !m.Measured.Settled || p.ring.KnownGone(m.Answer.From) {
			return nil, nil, nil
		}
		for _, id := range m.Holding.Holders {
			held[id] += m.Measured.Weight
		}
		at := overlay.Position(m.Measured.Owner)
		if len(m.Measured.Samples) == 0 {
			stretches = append(stretches, layout.Stretch{From: m.Interval.From, Weight: m.Measured.Weight, Owner: at})
		}
		for _, sample := range m.Measured.Samples {
			stretches = append(stretches, layout.Stretch{From: string(sample.From), Weight: sample.Weight, Owner: at})
		}
	}
	return stretches, held, nil
}
