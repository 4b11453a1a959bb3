package catalog

import (
	"cmp"
	"context"
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/routerdata"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// ServeDrop ends a collection and its point index, and answers with the layouts that say so. The catalog first
// records that the drop has begun. Once a majority of every interval knows that, it records that the drop is done.
// The writer is the request's authenticated sender, or empty if that is a member.
func (k *Keeper) ServeDrop(ctx context.Context, drop *storepb.Drop, writer overlay.ID) *storepb.Response {
	return k.asOwner(ctx, drop.Layout, func(h assign.Holding, l *layout.Layout) *storepb.Response {
		current, err := k.published(l)
		switch {
		case err != nil:
			return storepb.Outcome(err)
		case current == nil || l.Schema.Role != storepb.Schema_RECORDS:
			return storepb.Refuse(storepb.Code_INVALID, "the catalog does not have %s", l.Title())
		case writer != "" && routerdata.IsCollection(l.Name):
			return storepb.Refuse(storepb.Code_DENIED, "all routers share %s, so only a member may drop it", l.Title())
		case writer != "" && l.Schema.Owned:
			return storepb.Refuse(storepb.Code_DENIED, "the keys of %s belong to their writers, so only a member may drop it", l.Title())
		case writer != "" && writer != overlay.ID(current.Creator):
			return storepb.Refuse(storepb.Code_DENIED,
				"a writer may drop only a collection that it created, and this one is not the creator of %s: ask a member",
				l.Title())
		}
		if !current.Dropped() && !current.Sealed {
			if refusal := k.beginDrop(ctx, h, current, drop.MinCopies); refusal != nil {
				return refusal
			}
		}
		return k.finishDrop(ctx, h, current, drop.MinCopies)
	})
}

// beginDrop publishes the sealed layouts, after checking that the owners are in reach to finish the drop.
func (k *Keeper) beginDrop(ctx context.Context, h assign.Holding, l *layout.Layout, minCopies uint32) *storepb.Response {
	parts, refusal := k.reachOwners(ctx, l)
	if refusal != nil {
		return refusal
	}
	for i, part := range parts {
		var err error
		if parts[i], err = part.Seal(); err != nil {
			return storepb.Outcome(err)
		}
	}
	if resp := k.publish(ctx, h, minCopies, parts...); !resp.OK() {
		return resp
	}
	return nil
}

// finishDrop publishes the end of a sealed collection. An earlier owner of the name may have begun the drop.
func (k *Keeper) finishDrop(ctx context.Context, h assign.Holding, l *layout.Layout, minCopies uint32) *storepb.Response {
	if !l.Dropped() {
		if _, refusal := k.reachOwners(ctx, l); refusal != nil {
			refusal.Detail = "the drop has begun, and will be finished when it can be: " + refusal.Detail
			return refusal
		}
	}
	ends, err := k.endsOf(l, cmp.Or(l.DroppedAt, uint64(k.clock.Now())))
	if err != nil {
		return storepb.Outcome(err)
	}
	if resp := k.publish(ctx, h, minCopies, ends...); !resp.OK() {
		return resp
	}
	return answerWith(ends...)
}

// reachOwners returns the published layouts of a collection and its point index, once the owner and a majority
// of each of their intervals have them. An available collection makes do with those that are in reach.
func (k *Keeper) reachOwners(ctx context.Context, l *layout.Layout) (parts []*layout.Layout, _ *storepb.Response) {
	named, err := k.layoutsIn(layout.CatalogInterval(k.ring.Space, l.Name))
	if err != nil {
		return nil, storepb.Outcome(err)
	}
	records := layout.WithRole(l.Schema, storepb.Schema_RECORDS)
	for _, part := range named {
		if !proto.Equal(layout.WithRole(part.Schema, storepb.Schema_RECORDS), records) || part.Dropped() {
			continue
		}
		c, err := k.registry.Adopt(part)
		if err == nil && !c.Dropped() {
			_, err = k.client.MeasureHeld(ctx, c, 0)
		}
		switch lost := errors.Is(err, storeerr.ErrIncomplete); {
		case lost && !l.Available():
			return nil, &storepb.Response{Code: storepb.Code_INCOMPLETE, Final: true, Detail: storeerr.Cause(err)}
		case err != nil && !lost:
			return nil, storepb.Refuse(storepb.Code_BUSY, "%v", err)
		}
		parts = append(parts, part)
	}
	return parts, nil
}

func (k *Keeper) endsOf(l *layout.Layout, clock uint64) (ends []*layout.Layout, err error) {
	for _, schema := range layout.Roles(l.Schema) {
		part, err := layout.First(k.ring.Space, l.Name, schema)
		if err == nil {
			part, err = part.CreatedBy(overlay.ID(l.Creator))
		}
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
	drop := &storepb.Drop{Layout: l.Descriptor, MinCopies: uint32(minCopies)}
	return n.tellKeeper(ctx, l.Name, &storepb.Request{Drop: drop})
}

// LastDropped returns the layout that ended the latest collection of a name, or nil if none has been dropped.
func (n *Names) LastDropped(ctx context.Context, name string) (*layout.Layout, error) {
	if err := layout.CheckName(name); err != nil {
		return nil, storeerr.Invalid(err)
	}
	found, err := n.client.ScanCatalog(ctx, layout.CatalogInterval(n.space, name), client.ReadOptions{})
	var last *layout.Layout
	for _, c := range found {
		if l := c.Layout(); l.Dropped() && c.HoldsRecords() && (last == nil || compareDrops(l, last) > 0) {
			last = l
		}
	}
	return last, err
}

// compareDrops orders drops by generation, which rises whatever the clocks say, and only then by time.
func compareDrops(a, b *layout.Layout) int {
	return cmp.Or(cmp.Compare(a.Schema.Generation, b.Schema.Generation), cmp.Compare(a.DroppedAt, b.DroppedAt))
}

// ServeRecheck looks a name up again, and so has this node learn of a drop.
func (n *Names) ServeRecheck(ctx context.Context, recheck *storepb.Recheck) *storepb.Response {
	if err := layout.CheckName(recheck.Name); err != nil {
		return storepb.Refuse(storepb.Code_INVALID, "%v", err)
	}
	n.recheck(ctx, recheck.Name)
	return &storepb.Response{}
}
