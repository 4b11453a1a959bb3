package overlay

import (
	"slices"
	"sort"
	"time"
)

// routeSuccessors is how many nodes after the owner a Route names.
const routeSuccessors = 3

// Route is the answer to a lookup.
type Route struct {
	// Owner owns (Predecessor, Owner]. The two are equal in a ring of one.
	Owner, Predecessor Peer
	// Successors are the three nodes after Owner, or fewer in a smaller ring.
	Successors []Peer
	// Path runs from the asker to Owner.
	Path []Peer
	// Detoured means that the true owner did not answer, though it has not been
	// declared dead, and that Owner is the next node that did.
	Detoured bool
}

// Hops counts the forwardings between nodes. It is 0 where the asker is the owner.
func (r Route) Hops() int { return max(len(r.Path)-1, 0) }

// View is what one node knew of the ring at one moment. It must not be changed.
type View struct {
	Self Peer
	// Joined means that the node is in contact with a ring, or is a ring of one, so lookups work.
	Joined bool
	// Member means Joined and part of the ring. It is false for clients and after leaving.
	Member bool
	// The ring neighbours, nearest first and without Self. In a small ring a
	// node is on both sides. It stays listed until it leaves or is declared dead.
	Successors, Predecessors []Peer
	// Links are the owners of Self's transpositions, other than Self, or nearer nodes in their place, in ring order.
	Links []Link

	space Space
	arc   []Link          // the unbroken stretch of ring that the neighbour lists span, clockwise
	whole bool            // arc is the entire ring
	table []Link          // arc and Links without Self, in ring order
	trips []time.Duration // the round trip to each entry of table, 0 where unknown; nil with exact links
	via   map[ID]ID
}

// NewView returns the view of a member with the given neighbours and links. It
// lets a simulator route over a ring that it has laid out directly.
func NewView(space Space, self Peer, successors, predecessors []Peer, links []Link) *View {
	v := &View{Self: self, Joined: true, Member: true, Successors: successors, Predecessors: predecessors, space: space}
	v.indexNeighbours()
	v.indexLinks(links)
	return v
}

func (v *View) indexNeighbours() {
	ring := slices.Clone(v.Predecessors)
	slices.Reverse(ring)
	if v.Member {
		ring = append(ring, v.Self)
	}
	v.whole = len(v.Successors) == 0
	for _, p := range v.Successors {
		if v.whole = slices.Contains(v.Predecessors, p); v.whole {
			break
		}
		ring = append(ring, p)
	}
	v.arc = make([]Link, len(ring))
	for i, p := range ring {
		v.arc[i] = Link{p, ring[(i+len(ring)-1)%len(ring)]}
	}
}

// indexLinks builds the routing table. For a peer that is both a link and a neighbour, the fresher lists win.
func (v *View) indexLinks(links []Link) {
	if !v.whole {
		v.arc[0] = bareLink(v.arc[0].Peer, links)
	}
	v.Links = links
	v.table = slices.DeleteFunc(slices.Concat(v.arc, links), func(l Link) bool { return l.Peer == v.Self })
	slices.SortStableFunc(v.table, func(a, b Link) int { return a.Compare(b.Peer) })
	v.table = slices.CompactFunc(v.table, func(a, b Link) bool { return a.Peer == b.Peer })
}

// bareLink finds an interval for the farthest predecessor, whose own
// predecessor is not listed. Unless it is also a link, it is taken to own nothing.
func bareLink(p Peer, links []Link) Link {
	if i := slices.IndexFunc(links, func(l Link) bool { return l.Peer == p }); i >= 0 {
		return links[i]
	}
	return Link{p, Peer{Position: p.Position}}
}

// locate returns the index in arc of the owner of pos, or -1 if the neighbour lists do not tell.
func (v *View) locate(pos Position) int {
	for i := range v.arc {
		if (i > 0 || v.whole) && v.arc[i].Owns(pos) {
			return i
		}
	}
	return -1
}

// ceiling returns the index in table of the first entry at or after pos, wrapping round.
func (v *View) ceiling(pos Position) int {
	return sort.Search(len(v.table), func(i int) bool { return v.table[i].Position >= pos }) % len(v.table)
}

// Route answers from the neighbour lists alone, if they cover both the owner of
// pos and its successors. The answer has no Path. A node outside the ring is
// not told of changes at once, so its view never answers.
func (v *View) Route(pos Position) (Route, bool) {
	i := v.locate(pos)
	if !v.Member || i < 0 || !v.whole && i+routeSuccessors >= len(v.arc) {
		return Route{}, false
	}
	r := Route{Owner: v.arc[i].Peer, Predecessor: v.arc[i].Predecessor}
	r.Successors = make([]Peer, min(routeSuccessors, len(v.arc)-1))
	for j := range r.Successors {
		r.Successors[j] = v.arc[(i+1+j)%len(v.arc)].Peer
	}
	return r, true
}

// Neighbourhood returns the node and its ring neighbours in clockwise order, and whether they are the whole ring.
func (v *View) Neighbourhood() (peers []Peer, whole bool) {
	for _, l := range v.arc {
		peers = append(peers, l.Peer)
	}
	return peers, v.whole
}

// Owner is like Route, but returns only the owner of pos and its predecessor, and so answers for more positions.
func (v *View) Owner(pos Position) (Link, bool) {
	if i := v.locate(pos); v.Member && i >= 0 {
		return v.arc[i], true
	}
	return Link{}, false
}

// Via returns the third node through which a neighbour answers, if it does not answer directly.
func (v *View) Via(id ID) (ID, bool) {
	third, ok := v.via[id]
	return third, ok
}

// Collision returns a neighbour that stands at the same position as Self, if
// there is one. The later of the two by ID owns nothing, but still holds copies.
func (v *View) Collision() (Peer, bool) {
	for _, side := range [...][]Peer{v.Predecessors, v.Successors} {
		if len(side) > 0 && side[0].Position == v.Self.Position {
			return side[0], true
		}
	}
	return Peer{}, false
}

// RoundTrip returns the round trip to a neighbour or a link, or 0 if it has not been measured.
func (v *View) RoundTrip(id ID) time.Duration {
	if i := slices.IndexFunc(v.table, func(l Link) bool { return l.ID == id }); i >= 0 && v.trips != nil {
		return v.trips[i]
	}
	return 0
}

// Degree counts the distinct peers among the neighbours and links.
func (v *View) Degree() int { return len(v.table) }
