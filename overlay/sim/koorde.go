package sim

import (
	"math/bits"

	"github.com/trans-net/transnet/overlay"
)

// koorde embeds a de Bruijn graph in the ring (Kaashoek and Karger, 2003). A node stands in for the
// imaginary ones from its position up to its successor's.
type koorde struct {
	ring *Ring
	base int
}

// links returns the node that stands in for base × i's position, the base nodes after that one, and i's base
// successors.
func (k koorde) links(i int) []int {
	r := k.ring
	first := r.floor(k.shift(r.peers[i].Position, 0))
	links := []int{first}
	for j := 1; j <= k.base; j++ {
		links = append(links, r.wrap(first+j), r.wrap(i+j))
	}
	return links
}

// shift returns base × pos + digit, round the ring.
func (k koorde) shift(pos overlay.Position, digit uint64) overlay.Position {
	size := k.ring.space.Size()
	high, low := bits.Mul64(uint64(pos), uint64(k.base))
	return overlay.Position((bits.Rem64(high, low, size) + digit) % size)
}

// imaginaryPath returns the imaginary nodes that lead to pos by shifting in one digit at a time. Of the imaginary nodes
// that from stands in for, it starts at the one that needs the fewest digits.
func (k koorde) imaginaryPath(from int, pos overlay.Position) []overlay.Position {
	r, base := k.ring, uint64(k.base)
	own := r.peers[from].Position
	width := r.distance(own, r.at(from+1).Position)
	for shifted, count := own, 0; ; shifted, count = k.shift(shifted, 0), count+1 {
		// What lies between the shifted position and pos is an offset within the width, followed by the digits.
		offset, digits := r.distance(shifted, pos), make([]uint64, count)
		for i := range digits {
			digits[count-1-i], offset = offset%base, offset/base
		}
		if offset >= max(width, 1) {
			continue
		}
		path := []overlay.Position{overlay.Position((uint64(own) + offset) % r.space.Size())}
		for i, digit := range digits {
			path = append(path, k.shift(path[i], digit))
		}
		return path
	}
}

// rule moves on to the next imaginary node once no live link is nearer to the present one.
func (k koorde) rule(from int, pos overlay.Position) rule {
	r, path := k.ring, k.imaginaryPath(from, pos)
	return func(at int, live []int) (int, bool) {
		for ; len(path) > 0; path = path[1:] {
			standIn := r.floor(path[0])
			next, ok := least(live, func(i int) int { return r.wrap(standIn - i) })
			if ok && r.wrap(standIn-next) < r.wrap(standIn-at) {
				return next, true
			}
		}
		// This is the last live node before pos, and the owner is past its neighbours.
		owner := r.ceiling(pos)
		return least(live, func(i int) int { return r.wrap(owner-at) - r.wrap(i-at) })
	}
}
