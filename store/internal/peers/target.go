package peers

import (
	"context"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/mark"
)

// A Target is an interval with the nodes that the layout and the ring want as its holders.
type Target struct {
	keyspace.Interval
	Wanted []overlay.ID // the owner first
}

// WantedOn returns the nodes that should hold what the route's owner owns.
func WantedOn(route overlay.Route) []overlay.ID {
	ids := append(make([]overlay.ID, 0, mark.Copies), route.Owner.ID)
	for _, p := range route.Successors[:min(len(route.Successors), mark.Copies-1)] {
		ids = append(ids, p.ID)
	}
	return ids
}

// TargetAt returns the target of key and the keys round it.
func (r *Ring) TargetAt(ctx context.Context, l *layout.Layout, key string) (Target, error) {
	route, err := r.route(ctx, l.Position(key))
	if err != nil {
		return Target{}, err
	}
	return Target{l.Segment(key, route), WantedOn(route)}, nil
}

// Targets cuts iv wherever the wanted nodes change. With an error it returns the targets found until then.
func (r *Ring) Targets(ctx context.Context, l *layout.Layout, iv keyspace.Interval) ([]Target, error) {
	var targets []Target
	for rest, more := iv, !iv.Empty(); more; {
		t, err := r.TargetAt(ctx, l, rest.From)
		if err != nil {
			return targets, err
		}
		t.Interval = t.Intersect(rest)
		if n := len(targets); n > 0 && slices.Equal(targets[n-1].Wanted, t.Wanted) {
			targets[n-1].To = t.To
		} else {
			targets = append(targets, t)
		}
		rest, more = rest.Rest(t.To)
	}
	return targets, nil
}

// OnTarget reports whether the neighbour lists alone show that a holding is with the wanted nodes.
func (r *Ring) OnTarget(l *layout.Layout, h mark.Holding) bool {
	view := r.View()
	for rest, more := h.Interval, true; more; {
		route, ok := view.Route(l.Position(rest.From))
		if !ok || !slices.Equal(WantedOn(route), h.Holders) {
			return false
		}
		rest, more = rest.Rest(l.Segment(rest.From, route).To)
	}
	return true
}
