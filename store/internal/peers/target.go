package peers

import (
	"cmp"
	"context"
	"math"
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

// Targets cuts iv wherever the wanted nodes change. With an error it returns the targets that it could find.
func (r *Ring) Targets(ctx context.Context, l *layout.Layout, iv keyspace.Interval) ([]Target, error) {
	if l.Balanced() || iv != keyspace.Everything {
		return targetsBy(l, iv, func(at overlay.Position) (overlay.Route, error) { return r.route(ctx, at) })
	}
	members, err := r.Clockwise(ctx, 0, math.MaxInt)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(members, overlay.Peer.Compare)
	return targetsBy(l, iv, func(at overlay.Position) (overlay.Route, error) { return routeAmong(members, at), nil })
}

// targetsBy passes over a piece that has no route. On an arc it stops there, as only the route shows how far to skip.
func targetsBy(
	l *layout.Layout, iv keyspace.Interval, routeTo func(overlay.Position) (overlay.Route, error),
) (targets []Target, firstErr error) {
	for rest, more := iv, !iv.Empty(); more; {
		route, err := routeTo(l.Position(rest.From))
		if err != nil {
			firstErr = cmp.Or(firstErr, err)
			rest, more = rest.Rest(l.Piece(rest.From).To)
			continue
		}
		t := Target{l.Segment(rest.From, route).Intersect(rest), WantedOn(route)}
		if n := len(targets); n > 0 && targets[n-1].To == t.From && slices.Equal(targets[n-1].Wanted, t.Wanted) {
			targets[n-1].To = t.To
		} else {
			targets = append(targets, t)
		}
		rest, more = rest.Rest(t.To)
	}
	return targets, firstErr
}

// WouldHold reports whether a node that is not in the ring would be wanted for a target if it were.
func (r *Ring) WouldHold(id overlay.ID, l *layout.Layout, t Target) bool {
	if slices.Contains(t.Wanted, id) {
		return false
	}
	if len(t.Wanted) < mark.Copies {
		return true
	}
	from, last := l.Position(t.From), t.Wanted[len(t.Wanted)-1]
	return r.distance(from, r.Space.Place(id).Position) <= r.distance(from, r.Space.Place(last).Position)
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
