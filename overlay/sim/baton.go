package sim

import (
	"slices"

	"github.com/trans-net/transnet/overlay"
)

// baton is BATON* (Jagadish and others, 2006) at its best: a complete tree, which is as low as a tree can be.
// Its seats, the places in the tree, are numbered level by level. In key order a node comes after half of its children.
type baton struct {
	ring   *Ring
	fanOut int
	seatOf []int32 // by node
	nodeIn []int32 // by seat
}

func newBaton(r *Ring, fanOut int) *baton {
	b := &baton{ring: r, fanOut: fanOut, nodeIn: make([]int32, len(r.peers))}
	b.fill(0)
	return b
}

// fill gives the next nodes, in key order, the seats of a subtree.
func (b *baton) fill(seat int) {
	if seat >= len(b.nodeIn) {
		return
	}
	for child := range b.fanOut {
		if child == b.fanOut/2 {
			b.nodeIn[seat] = int32(len(b.seatOf))
			b.seatOf = append(b.seatOf, int32(seat))
		}
		b.fill(seat*b.fanOut + 1 + child)
	}
}

func (b *baton) children(i int) (nodes []int) {
	first := int(b.seatOf[i])*b.fanOut + 1
	for seat := first; seat < min(first+b.fanOut, len(b.nodeIn)); seat++ {
		nodes = append(nodes, int(b.nodeIn[seat]))
	}
	return nodes
}

// sideways returns the nodes of the same level that are d × fanOut^i seats away, for each d below the fan-out.
func (b *baton) sideways(i int) (nodes []int) {
	seat, first, width := int(b.seatOf[i]), 0, 1
	for seat >= first+width {
		first, width = first+width, width*b.fanOut
	}
	end := min(first+width, len(b.nodeIn))
	for unit := 1; unit < width; unit *= b.fanOut {
		for d := 1; d < b.fanOut; d++ {
			for _, other := range []int{seat - d*unit, seat + d*unit} {
				if other >= first && other < end {
					nodes = append(nodes, int(b.nodeIn[other]))
				}
			}
		}
	}
	return nodes
}

func (b *baton) links(i int) []int {
	parent := b.nodeIn[max(int(b.seatOf[i])-1, 0)/b.fanOut]
	adjacent := []int{max(i-1, 0), min(i+1, len(b.nodeIn)-1)}
	return slices.Concat(b.sideways(i), b.children(i), adjacent, []int{int(parent)})
}

// rule goes as far as it can without passing the owner: sideways, or else down, or else to the adjacent node.
// Where all of those are dead it takes the link nearest to the owner that it has not tried.
func (b *baton) rule(_ int, pos overlay.Position) rule {
	owner := b.ring.ceiling(pos)
	gap := func(i int) int { return max(owner-i, i-owner) }
	var visited []int
	return func(at int, live []int) (int, bool) {
		visited = append(visited, at)
		live = slices.DeleteFunc(live, func(i int) bool { return slices.Contains(visited, i) })
		onTheWay := func(i int) int {
			if i < min(at, owner) || i > max(at, owner) || !slices.Contains(live, i) {
				return -1
			}
			return gap(i)
		}
		for _, choices := range [][]int{b.sideways(at), b.children(at), {at - 1, at + 1}} {
			if next, ok := least(choices, onTheWay); ok {
				return next, true
			}
		}
		return least(live, gap)
	}
}
