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

// WantedOn returns the nodes that should hold what the route's owner owns, in a collection of the usual copies.
func WantedOn(route overlay.Route) []overlay.ID {
	ids, _ := wantedFrom(route, mark.Copies, nil)
	return ids
}

// wantedFrom returns the owner of a route and the nodes after it. It needs another route only for over four.
func wantedFrom(route overlay.Route, copies int, routeTo router) ([]overlay.ID, error) {
	nodes := slices.Concat([]overlay.Peer{route.Owner}, route.Successors)
	if len(nodes) == nodesPerRoute && copies > nodesPerRoute {
		further, err := routeTo(nodes[len(nodes)-1].Position)
		if err != nil {
			return nil, err
		}
		for _, p := range further.Successors {
			if !slices.Contains(nodes, p) {
				nodes = append(nodes, p)
			}
		}
	}
	return IDs(nodes[:min(len(nodes), copies)]), nil
}

// A router says who owns a position.
type router func(overlay.Position) (overlay.Route, error)

// targetAt returns the target of key and the keys round it.
func targetAt(l *layout.Layout, key string, routeTo router) (Target, error) {
	route, err := routeTo(l.Position(key))
	if err != nil {
		return Target{}, err
	}
	wanted, err := wantedFrom(route, l.Copies(), routeTo)
	return Target{l.Segment(key, route), wanted}, err
}

// TargetAt returns the target of key and the keys round it.
func (r *Ring) TargetAt(ctx context.Context, l *layout.Layout, key string) (Target, error) {
	return targetAt(l, key, func(at overlay.Position) (overlay.Route, error) { return r.route(ctx, at) })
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
func targetsBy(l *layout.Layout, iv keyspace.Interval, routeTo router) (targets []Target, firstErr error) {
	for rest, more := iv, !iv.Empty(); more; {
		t, err := targetAt(l, rest.From, routeTo)
		if err != nil {
			firstErr = cmp.Or(firstErr, err)
			rest, more = rest.Rest(l.Piece(rest.From).To)
			continue
		}
		t.Interval = t.Intersect(rest)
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
	if len(t.Wanted) < l.Copies() {
		return true
	}
	from, last := l.Position(t.From), t.Wanted[len(t.Wanted)-1]
	return r.distance(from, r.Space.Place(id).Position) <= r.distance(from, r.Space.Place(last).Position)
}

// Fits reports whether the holders are the wanted nodes, but for absent ones that the ring is too small to replace.
func (r *Ring) Fits(l *layout.Layout, holders, wanted []overlay.ID) bool {
	if len(holders) < len(wanted) || len(holders) > l.Copies() || !slices.Equal(holders[:len(wanted)], wanted) {
		return false
	}
	return !slices.ContainsFunc(holders[len(wanted):], func(id overlay.ID) bool { return id == r.Self || !r.KnownGone(id) })
}

// OnTarget reports whether the neighbour lists alone show that a holding is with the wanted nodes.
func (r *Ring) OnTarget(l *layout.Layout, h mark.Holding) bool {
	view := r.View()
	targets, err := targetsBy(l, h.Interval, func(at overlay.Position) (overlay.Route, error) {
		if route, ok := view.Route(at); ok {
			return route, nil
		}
		return overlay.Route{}, errLookingUp
	})
	return err == nil && !slices.ContainsFunc(targets, func(t Target) bool { return !r.Fits(l, h.Holders, t.Wanted) })
}
