package peers

import (
	"context"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// lookupsAtOnce bounds the lookups that are under way for one purpose.
	lookupsAtOnce = 64
	// nodesPerRoute is how many nodes one lookup reveals: an owner and its successors.
	nodesPerRoute = 4
)

// A walk pieces the ring's order together from routes.
type walk struct {
	ring *Ring
	next map[overlay.Peer]overlay.Peer
}

// Clockwise returns up to count nodes in ring order, from the owner of a position on.
// It starts from many places at once, so a long walk takes few lookups in a row.
func (r *Ring) Clockwise(ctx context.Context, from overlay.Position, count int) ([]overlay.Peer, error) {
	first, err := r.route(ctx, from)
	if err != nil {
		return nil, err
	}
	w := walk{ring: r, next: map[overlay.Peer]overlay.Peer{}}
	w.note(first)
	nodes, whole := w.follow(first.Owner, count)
	for !whole {
		last := nodes[len(nodes)-1]
		ahead := w.afterLooseEnds(last)
		if len(ahead) == 0 {
			ahead = w.guessAhead(last.Position, count-len(nodes))
		}
		if err := w.extend(ctx, last, ahead); err != nil {
			return nil, err
		}
		nodes, whole = w.follow(first.Owner, count)
	}
	return nodes, nil
}

func (w *walk) note(route overlay.Route) {
	last := route.Predecessor
	for _, p := range slices.Concat([]overlay.Peer{route.Owner}, route.Successors) {
		if _, known := w.next[last]; !known {
			w.next[last] = p
		}
		last = p
	}
}

// follow returns the nodes that are known to come in a row from first, and whether the walk needs no more.
func (w *walk) follow(first overlay.Peer, count int) (nodes []overlay.Peer, whole bool) {
	seen := map[overlay.Peer]bool{}
	for p, known := first, true; known; p, known = w.next[p] {
		if seen[p] {
			return nodes, true
		}
		seen[p] = true
		nodes = append(nodes, p)
		if len(nodes) >= count {
			return nodes, true
		}
	}
	return nodes, false
}

// extend finds the node after last. The other lookups may fail, since the walk may never come to them.
func (w *walk) extend(ctx context.Context, last overlay.Peer, ahead []overlay.Position) error {
	type result struct {
		route overlay.Route
		err   error
	}
	results := task.AtMost(lookupsAtOnce, append(ahead, w.step(last.Position, 1)), func(at overlay.Position) result {
		route, err := w.ring.route(ctx, at)
		return result{route, err}
	})
	needed := results[len(ahead)]
	if needed.err != nil {
		return needed.err
	}
	w.next[last] = needed.route.Owner
	for _, r := range results {
		if r.err == nil {
			w.note(r.route)
		}
	}
	return nil
}

// guessAhead spreads positions over the arc that the next nodes should span, if spaced like this node's successors.
func (w *walk) guessAhead(from overlay.Position, nodes int) (ahead []overlay.Position) {
	view := w.ring.View()
	if len(view.Successors) == 0 {
		return nil
	}
	farthest := view.Successors[len(view.Successors)-1]
	gap := max(w.ring.distance(view.Self.Position, farthest.Position)/uint64(len(view.Successors)), 1)
	missing := min(uint64(nodes), w.ring.Space.Size()/gap)
	guesses := min(missing/nodesPerRoute, lookupsAtOnce-1)
	for i := range guesses {
		ahead = append(ahead, w.step(from, missing*gap/(guesses+1)*(i+1)))
	}
	return ahead
}

// afterLooseEnds returns the position after each node but last whose successor is not known.
func (w *walk) afterLooseEnds(last overlay.Peer) (ahead []overlay.Position) {
	for _, p := range w.next {
		if _, known := w.next[p]; !known && p != last {
			ahead = append(ahead, w.step(p.Position, 1))
		}
	}
	return ahead
}

func (w *walk) step(from overlay.Position, by uint64) overlay.Position {
	return overlay.Position((uint64(from) + by) % w.ring.Space.Size())
}

// distance returns how far to is from from, going clockwise.
func (r *Ring) distance(from, to overlay.Position) uint64 {
	return (uint64(to) + r.Space.Size() - uint64(from)) % r.Space.Size()
}
