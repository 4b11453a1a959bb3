package catalog

import (
	"context"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/registry"
)

// ServeDrop publishes the layouts that end a collection and its point index, and answers with them.
func (k *Keeper) ServeDrop(ctx context.Context, drop *storepb.Drop) *storepb.Response {
	return k.asOwner(ctx, drop.Layout, func(_ mark.Holding, l *layout.Layout) *storepb.Response {
		clock := uint64(k.clock.Now())
		current, err := k.published(l)
		switch {
		case err != nil:
			return storepb.Outcome(err)
		case current == nil || l.Schema.Role != storepb.Schema_RECORDS:
			return storepb.Refuse(storepb.Code_INVALID, "the catalog does not have %s", l.Title())
		case current.Dropped():
			clock = current.DroppedAt // a retry, which sees to it that every holder of the catalog knows
		}
		ends, err := k.endsOf(l, clock)
		if err != nil {
			return storepb.Outcome(err)
		}
		if resp := k.publish(ctx, drop.MinCopies, ends...); !resp.OK() {
			return resp
		}
		return answerWith(ends...)
	})
}

func (k *Keeper) endsOf(l *layout.Layout, clock uint64) (ends []*layout.Layout, err error) {
	for _, schema := range layout.Roles(l.Schema) {
		part, err := layout.First(k.ring.Space, l.Name, schema)
		if err != nil {
			return nil, err
		}
		end, err := part.Drop(clock)
		if err != nil {
			return nil, err
		}
		ends = append(ends, end)
	}
	return ends, nil
}

// Drop has the catalog end a collection. Its holders hear of that when they next look the name up.
func (n *Names) Drop(ctx context.Context, c *registry.Collection, minCopies int) error {
	l := c.Layout()
	drop := &storepb.Drop{Layout: l.Wire(), MinCopies: uint32(minCopies)}
	a, err := n.AskKeeper(ctx, l.Name, &storepb.Request{Drop: drop})
	if err == nil {
		_, err = n.registry.AdoptAll(a.Records)
	}
	return err
}

// ServeRecheck looks a name up again, and so has this node learn of a drop.
func (n *Names) ServeRecheck(ctx context.Context, recheck *storepb.Recheck) *storepb.Response {
	if err := layout.CheckName(recheck.Name); err != nil {
		return storepb.Refuse(storepb.Code_INVALID, "%v", err)
	}
	n.recheck(ctx, recheck.Name)
	return &storepb.Response{}
}
