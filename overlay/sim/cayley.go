package sim

import (
	"slices"

	"github.com/trans-net/transnet/overlay"
)

// cayley is a graph on all permutations, with one link for each place but the first: the pancake or the star graph.
// The ring is full, so a node's index is its position.
type cayley struct {
	ring *Ring
	move func(p overlay.Permutation, place int)
	// next returns the place of the first move from p to another permutation.
	next func(p, target overlay.Permutation) int
}

func flip(p overlay.Permutation, place int)      { slices.Reverse(p[:place+1]) }
func swapFirst(p overlay.Permutation, place int) { p[0], p[place] = p[place], p[0] }

// nextFlip brings the last symbol that is out of place to the front, and from there to its place.
func nextFlip(p, target overlay.Permutation) int {
	last := len(p) - 1
	for p[last] == target[last] {
		last--
	}
	if p[0] == target[last] {
		return last
	}
	return slices.Index(p, target[last])
}

// nextSwap moves the first symbol to its place or, if it is there, swaps in a misplaced one. No path is shorter.
func nextSwap(p, target overlay.Permutation) int {
	if home := slices.Index(target, p[0]); home > 0 {
		return home
	}
	place := 1
	for p[place] == target[place] {
		place++
	}
	return place
}

func (c cayley) unrank(i int) overlay.Permutation { return c.ring.space.Unrank(overlay.Position(i)) }

func (c cayley) after(i, place int) int {
	p := c.unrank(i)
	c.move(p, place)
	return int(c.ring.space.Rank(p))
}

func (c cayley) links(i int) (links []int) {
	for place := 1; place < c.ring.space.Symbols(); place++ {
		links = append(links, c.after(i, place))
	}
	return links
}

// rule targets the first live node from pos directly, since these graphs have no successor lists to find it by.
// Where the next node is dead or has been tried, it takes the link from which the fewest moves are left.
func (c cayley) rule(_ int, pos overlay.Position) rule {
	target := c.unrank(c.ring.liveFrom(int(pos)))
	movesLeft := func(i int) (moves int) {
		for p := c.unrank(i); !slices.Equal(p, target); moves++ {
			c.move(p, c.next(p, target))
		}
		return moves
	}
	var visited []int
	return func(at int, live []int) (int, bool) {
		visited = append(visited, at)
		live = slices.DeleteFunc(live, func(i int) bool { return slices.Contains(visited, i) })
		if next := c.after(at, c.next(c.unrank(at), target)); slices.Contains(live, next) {
			return next, true
		}
		return least(live, movesLeft)
	}
}
