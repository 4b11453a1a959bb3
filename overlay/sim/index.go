package sim

import (
	"slices"
	"sort"

	"github.com/trans-net/transnet/overlay"
)

func (r *Ring) index(id overlay.ID) (int, bool) {
	return slices.BinarySearchFunc(r.peers, r.space.Place(id), overlay.Peer.Compare)
}

// ceiling returns the index of the first node at or after pos, dead or alive.
func (r *Ring) ceiling(pos overlay.Position) int {
	return sort.Search(len(r.peers), func(i int) bool { return r.peers[i].Position >= pos }) % len(r.peers)
}

// floor returns the index of the last node at or before pos, dead or alive.
func (r *Ring) floor(pos overlay.Position) int { return r.wrap(r.ceiling(pos+1) - 1) }

// wrap reduces an index above -len(peers) modulo the number of nodes.
func (r *Ring) wrap(i int) int { return (i + len(r.peers)) % len(r.peers) }

func (r *Ring) at(i int) overlay.Peer { return r.peers[r.wrap(i)] }
func (r *Ring) deadAt(i int) bool     { return len(r.dead) > 0 && r.dead[r.peers[i].ID] }

// liveFrom returns the index of the first live node from i on.
func (r *Ring) liveFrom(i int) int {
	for r.deadAt(i) {
		i = r.wrap(i + 1)
	}
	return i
}

// distance returns how many positions lie clockwise from one to another.
func (r *Ring) distance(from, to overlay.Position) uint64 {
	return (uint64(to) + r.space.Size() - uint64(from)) % r.space.Size()
}

func (r *Ring) link(i int) overlay.Link { return overlay.Link{Peer: r.at(i), Predecessor: r.at(i - 1)} }
