package store

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

const lookupTimeout = 5 * time.Second

type position = overlay.Position

var errOwnerSilent = errors.New("the owner does not answer, and has not been declared dead")

func (s *Store) lookup(ctx context.Context, at position) (overlay.Route, error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	return s.ring.Lookup(ctx, at, s.cfg.Rule)
}

// route returns the ring's word on who owns a position, without a lookup if it lies nearby.
func (s *Store) route(ctx context.Context, at position) (overlay.Route, error) {
	if route, ok := s.ring.View().Route(at); ok {
		return route, nil
	}
	route, err := s.lookup(ctx, at)
	if err == nil && route.Detoured {
		err = errOwnerSilent
	}
	return route, err
}

// holdersOf returns the nodes that should hold what the route's owner owns.
func holdersOf(route overlay.Route) []nodeID {
	ids := append(make([]nodeID, 0, Copies), route.Owner.ID)
	for _, p := range route.Successors[:min(len(route.Successors), Copies-1)] {
		ids = append(ids, p.ID)
	}
	return ids
}

// A placement is a segment of a collection with the nodes that should hold it.
type placement struct {
	keyspace.Interval
	wanted []nodeID
}

// place returns where the layout and the ring want key, and the keys round it.
func (s *Store) place(ctx context.Context, c *collection, key string) (placement, error) {
	l := c.layout()
	route, err := s.route(ctx, l.Position(key))
	if err != nil {
		return placement{}, err
	}
	return placement{l.Segment(key, route), holdersOf(route)}, nil
}

// placements cuts iv wherever the nodes that should hold it change.
func (s *Store) placements(ctx context.Context, c *collection, iv keyspace.Interval) ([]placement, error) {
	var out []placement
	for rest, more := iv, !iv.Empty(); more; {
		p, err := s.place(ctx, c, rest.From)
		if err != nil {
			return out, err
		}
		p.Interval = p.Intersect(rest)
		if n := len(out); n > 0 && slices.Equal(out[n-1].wanted, p.wanted) {
			out[n-1].To = p.To
		} else {
			out = append(out, p)
		}
		rest, more = rest.Rest(p.To)
	}
	return out, nil
}

// placedHere reports whether the neighbour lists alone show that iv should be with the given holders.
func (s *Store) placedHere(c *collection, iv keyspace.Interval, holders []nodeID) bool {
	l, view := c.layout(), s.ring.View()
	for rest, more := iv, true; more; {
		route, ok := view.Route(l.Position(rest.From))
		if !ok || !slices.Equal(holdersOf(route), holders) {
			return false
		}
		rest, more = rest.Rest(l.Segment(rest.From, route).To)
	}
	return true
}

// listed reports whether id is this node as a member, or one of its ring neighbours.
func (s *Store) listed(id nodeID) bool {
	view := s.ring.View()
	if id == s.self {
		return view.Member
	}
	return hasPeer(view.Successors, id) || hasPeer(view.Predecessors, id)
}

// inRing reports whether the ring counts a node as a member, as it does until the node leaves or is declared dead.
func (s *Store) inRing(ctx context.Context, id nodeID) (bool, error) {
	if s.listed(id) {
		return true, nil
	}
	route, err := s.route(ctx, s.cfg.Space.Place(id).Position)
	return onRoute(route, id), err
}

// knownGone reports whether the neighbour lists alone show that a node is not in the ring.
func (s *Store) knownGone(id nodeID) bool {
	route, ok := s.ring.View().Route(s.cfg.Space.Place(id).Position)
	return ok && !onRoute(route, id) && !s.listed(id)
}

func onRoute(route overlay.Route, id nodeID) bool {
	return route.Owner.ID == id || hasPeer(route.Successors, id)
}

func hasPeer(peers []overlay.Peer, id nodeID) bool {
	return slices.ContainsFunc(peers, func(p overlay.Peer) bool { return p.ID == id })
}
