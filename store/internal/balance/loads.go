package balance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/catalog"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/member"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

// rebalanceTimeout bounds a Rebalance whose context does not.
const rebalanceTimeout = time.Hour

// A Load is one node's part of a collection, as in package store.
type Load struct {
	Node         overlay.Peer
	Owned        int64
	Records      int64
	IndexEntries int64
	Bytes        int64
}

// Loads shows an operator how a collection is spread, and has it evened out.
type Loads struct {
	life   *task.Life
	ring   *peers.Ring
	client *client.Client
	names  *catalog.Names
	roster *member.Roster
}

// NewLoads returns loads that are measured through the given client.
func NewLoads(life *task.Life, ring *peers.Ring, cl *client.Client, names *catalog.Names, roster *member.Roster) *Loads {
	return &Loads{life: life, ring: ring, client: cl, names: names, roster: roster}
}

// Of returns how much of a collection each of its holders has, in ring order.
func (l *Loads) Of(ctx context.Context, name string) ([]Load, error) {
	collections, err := l.names.LookUpWithIndex(ctx, name)
	if err != nil {
		return nil, err
	}
	loads := map[overlay.ID]Load{}
	for _, c := range collections {
		measurements, err := l.client.MeasureHeld(ctx, c, 0)
		if err != nil {
			return nil, err
		}
		for _, m := range measurements {
			for _, id := range m.Holding.Holders {
				load := loads[id]
				load.Node = l.ring.Space.Place(id)
				load.add(c, m)
				loads[id] = load
			}
		}
	}
	return slices.SortedFunc(maps.Values(loads), func(a, b Load) int { return a.Node.Compare(b.Node) }), nil
}

func (l *Load) add(c *registry.Collection, m client.Measurement) {
	count := m.Measured.Records
	l.Bytes += m.Measured.Bytes
	if !c.HoldsRecords() {
		l.IndexEntries += count
		return
	}
	l.Records += count
	if m.Holding.OwnedBy(l.Node.ID) {
		l.Owned += count
	}
}

// Rebalance evens out a balanced collection now, and returns when its data has moved.
func (l *Loads) Rebalance(ctx context.Context, name string) error {
	ctx, cancel := context.WithTimeout(ctx, rebalanceTimeout)
	defer cancel()
	collections, err := l.names.LookUpWithIndex(ctx, name)
	if err != nil {
		return err
	}
	if !collections[0].Layout().Balanced() {
		return storeerr.Invalidf("%q has ring placement, which is fixed", name)
	}
	if err := errors.Join(task.InParallel(collections, func(c *registry.Collection) error { return l.even(ctx, c) })...); err != nil {
		return err
	}
	return l.awaitShedding(ctx, name)
}

// awaitShedding returns once no holder of a collection has shed data for as long as profiles take to spread.
func (l *Loads) awaitShedding(ctx context.Context, name string) error {
	sheds := func(load Load) bool {
		status, _ := l.roster.Status(ctx, load.Node.ID)
		return status.GetShedding() > 0
	}
	for quietSince := time.Now(); time.Since(quietSince) < l.ring.Beats(1.5*peers.IntroduceBeats); {
		loads, err := l.Of(ctx, name)
		if err != nil {
			return err
		}
		if len(task.Where(loads, sheds)) > 0 {
			quietSince = time.Now()
		}
		if err := l.life.Sleep(ctx, 200*time.Millisecond); err != nil {
			return fmt.Errorf("%q is still moving: %w", name, err)
		}
	}
	return nil
}

// even asks the collection's planner for steps until none is left.
func (l *Loads) even(ctx context.Context, c *registry.Collection) error {
	for attempt, since := 0, c.Layout().Epoch; c.Layout().Balanced(); attempt++ {
		req := &storepb.Request{Rebalance: &storepb.Rebalance{Layout: c.Layout().Descriptor, Since: since}}
		a, err := l.names.AskKeeper(ctx, c.Layout().Name, req)
		if err := cmp.Or(c.Err(), err); err != nil {
			return err
		}
		if a.Rebalanced.Done {
			l.client.Refresh(ctx, c)
			break
		}
		if err := l.life.Sleep(ctx, wait.Backoff(attempt, 10*time.Millisecond, 500*time.Millisecond)); err != nil {
			return fmt.Errorf("%v is still moving: %w", c, err)
		}
	}
	return nil
}
