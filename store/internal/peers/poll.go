package peers

import (
	"context"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/task"
)

// A Poll is what some nodes have said of the keys of an interval.
type Poll struct {
	Having  []overlay.ID // the nodes that hold any of the keys, or have orphans there
	Holders []overlay.ID // the holders that they name, starting with those of the first steady assignment
	Steady  bool         // some node has a steady assignment
	// Interval is that of the steady assignment, or else the keys round the interval that none of the nodes holds.
	Interval keyspace.Interval
	Silent   bool // some node did not answer
}

// Poll asks some nodes what they have of an interval. With firstSteady it ends at the first steady holder.
func (c *Caller) Poll(
	ctx context.Context, ids []overlay.ID, collection uint64, iv keyspace.Interval, firstSteady bool,
) (found Poll) {
	ctx, enough := context.WithCancel(ctx)
	defer enough()
	answers := task.InParallel(ids, func(id overlay.ID) *storepb.Response {
		resp, _ := c.Call(ctx, id, &storepb.Request{Collection: collection, Holds: iv.Proto()}, Short)
		if firstSteady && resp.GetHeld().GetSteady() {
			enough()
		}
		return resp
	})
	for i, resp := range answers {
		if !resp.OK() {
			found.Silent = true
			continue
		}
		named, there := assign.IDsFromProto(resp.Held.Holders), keyspace.FromProto(resp.Held.Interval)
		if len(named) > 0 || resp.Held.Orphans {
			found.Having = append(found.Having, ids[i])
		}
		switch {
		case found.Steady:
		case resp.Held.Steady:
			found.Steady, found.Interval, found.Holders = true, there, slices.Concat(named, list.Without(found.Holders, named...))
		default:
			found.Interval, found.Holders = found.Interval.Intersect(there), append(found.Holders, list.Without(named, found.Holders...)...)
		}
	}
	return found
}
