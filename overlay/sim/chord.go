package sim

import (
	"math/bits"

	"github.com/trans-net/transnet/overlay"
)

// Chord runs on the same nodes, with the same ring neighbours on both sides and
// the same count of hops. As with a transposition link, a node knows the
// interval of each finger, and goes straight to one that owns the key.

// finger returns the index of the owner of the position 2^bit after p's.
func (r *Ring) finger(p overlay.Peer, bit int) int {
	return r.ceiling(overlay.Position((uint64(p.Position) + 1<<bit) % r.space.Size()))
}

func (r *Ring) chordNext(self overlay.Peer, pos overlay.Position) (overlay.Peer, bool) {
	count, i, owner := len(r.peers), r.ceiling(self.Position), r.ceiling(pos)
	ahead := func(j int) int { return (j - i + count) % count }

	// The neighbour lists tell the owner of all but the farthest predecessor's interval.
	offset, whole := ahead(owner), count <= 2*r.neighbours
	if offset > r.neighbours || whole && offset > 0 {
		offset -= count
	}
	if offset > -r.neighbours || whole {
		for ; offset <= r.neighbours; offset++ {
			if p := r.at(i + offset); !r.dead[p.ID] {
				return p, true
			}
		}
	}

	// Otherwise take the live successor or finger that goes farthest without passing the owner.
	best := 0
	distance := (uint64(pos) + r.space.Size() - uint64(self.Position)) % r.space.Size()
	for bit := min(bits.Len64(distance), bits.Len64(r.space.Size()-1)-1); bit >= 0; bit-- {
		j := r.finger(self, bit)
		if j != i && ahead(j) <= ahead(owner) && !r.dead[r.peers[j].ID] {
			best = ahead(j)
			break
		}
	}
	for j := best + 1; j <= min(r.neighbours, ahead(owner)); j++ {
		if !r.dead[r.at(i+j).ID] {
			best = j
		}
	}
	return r.at(i + best), best > 0
}

// chordLinks returns the distinct nodes among p's fingers and ring neighbours.
func (r *Ring) chordLinks(p overlay.Peer) map[overlay.Peer]bool {
	i, links := r.ceiling(p.Position), map[overlay.Peer]bool{}
	for bit := range bits.Len64(r.space.Size() - 1) {
		links[r.peers[r.finger(p, bit)]] = true
	}
	for j := 1; j <= min(r.neighbours, len(r.peers)-1); j++ {
		links[r.at(i+j)], links[r.at(i-j)] = true, true
	}
	delete(links, p)
	return links
}
