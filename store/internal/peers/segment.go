package peers

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sort"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
)

// A Segment is an interval whose keys all have one home: the node that owns their position on the ring.
type Segment struct {
	keyspace.Interval
	At   overlay.Position
	Home overlay.ID
}

// A router says who owns a position. It need name no successors.
type router func(overlay.Position) (overlay.Route, error)

func segmentAt(l *layout.Layout, key string, routeTo router) (Segment, error) {
	at := l.Position(key)
	route, err := routeTo(at)
	if err != nil {
		return Segment{}, err
	}
	return Segment{l.Segment(key, route), at, route.Owner.ID}, nil
}

// SegmentAt returns the segment that has a key.
func (r *Ring) SegmentAt(ctx context.Context, l *layout.Layout, key string) (Segment, error) {
	return segmentAt(l, key, func(at overlay.Position) (overlay.Route, error) { return r.route(ctx, at) })
}

// Segments cuts iv wherever the home changes. With an error it returns the segments that it could find.
func (r *Ring) Segments(ctx context.Context, l *layout.Layout, iv keyspace.Interval) ([]Segment, error) {
	if l.Balanced() || iv != keyspace.Everything {
		return segmentsBy(l, iv, func(at overlay.Position) (overlay.Route, error) { return r.route(ctx, at) })
	}
	members, err := r.Clockwise(ctx, 0, math.MaxInt)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(members, overlay.Peer.Compare)
	return segmentsBy(l, iv, func(at overlay.Position) (overlay.Route, error) {
		n := len(members)
		owner := sort.Search(n, func(i int) bool { return members[i].Position >= at })
		return overlay.Route{Owner: members[owner%n], Predecessor: members[(owner+n-1)%n]}, nil
	})
}

// segmentsBy skips a piece that has no route. Under ring placement it stops, as only the route shows how far to skip.
func segmentsBy(l *layout.Layout, iv keyspace.Interval, routeTo router) (segments []Segment, firstErr error) {
	for rest, more := iv, !iv.Empty(); more; {
		s, err := segmentAt(l, rest.From, routeTo)
		if err != nil {
			firstErr = cmp.Or(firstErr, err)
			rest, more = rest.Rest(l.Piece(rest.From).To)
			continue
		}
		s.Interval = s.Intersect(rest)
		if n := len(segments); n > 0 && segments[n-1].To == s.From && segments[n-1].Home == s.Home {
			segments[n-1].To = s.To
		} else {
			segments = append(segments, s)
		}
		rest, more = rest.Rest(s.To)
	}
	return segments, firstErr
}

// OnRoute returns the owner of a route and the nodes after it.
func OnRoute(route overlay.Route) []overlay.ID {
	return IDs(slices.Concat([]overlay.Peer{route.Owner}, route.Successors))
}
