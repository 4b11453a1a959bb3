package overlay

import (
	"cmp"

	"github.com/mr-tron/base58"
)

// ID is the raw bytes of a peer ID.
type ID string

// String returns the ID in base 58, as libp2p prints it.
func (id ID) String() string { return base58.Encode([]byte(id)) }

// Position is a place on the ring: the lexicographic rank of a permutation, from 0.
type Position uint64

// Peer is a node and its place on the ring. See [Space.Place].
type Peer struct {
	ID       ID
	Position Position
}

// Compare orders peers as the ring does: by position, then by ID.
func (p Peer) Compare(q Peer) int {
	if p.Position != q.Position {
		return cmp.Compare(p.Position, q.Position)
	}
	return cmp.Compare(p.ID, q.ID)
}

// between reports whether p lies strictly inside the clockwise arc from a to b.
// The arc from a peer to itself is the rest of the ring.
func between(a, p, b Peer) bool {
	if a.Compare(b) < 0 {
		return a.Compare(p) < 0 && p.Compare(b) < 0
	}
	return a.Compare(p) < 0 || p.Compare(b) < 0
}

// Link is a peer with the interval that it owns, (Predecessor, Peer].
type Link struct {
	Peer
	Predecessor Peer
}

// Owns reports whether pos is in the link's interval. Of several peers at one
// position only the first owns anything, and a peer that is its own
// predecessor owns everything.
func (l Link) Owns(pos Position) bool {
	if l.Predecessor.Compare(l.Peer) < 0 {
		return l.Predecessor.Position < pos && pos <= l.Position
	}
	return l.Predecessor.Position < pos || pos <= l.Position
}
