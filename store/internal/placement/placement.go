// Package placement decides which nodes hold an interval. It is pure, and needs only one node's ring neighbours.
//
// The node at an interval's position is its home, and the holders are among the home's neighbours.
// These rules choose them, in order of priority. One that cannot be met is met as far as it can be.
//
//  1. No two copies are on one host.
//  2. No zone has a majority of the copies or, where there are two zones, all of them.
//  3. Holders stay, unless they are fuller than their neighbours by a margin; see [Neighbourhood.Shed].
//     A new copy goes to the least full node.
//  4. The owner is a holder that is near the others.
package placement

import (
	"cmp"
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/list"
)

// A Node is what its neighbours know of a member.
type Node struct {
	overlay.Peer
	Zone           string
	Host           uint64 // 0 if nothing is known of the node, which then counts as breaking no rule
	Capacity, Used int64
}

func (n Node) known() bool { return n.Host != 0 }

// fillWith returns the share of its capacity that the node uses, with some more bytes.
func (n Node) fillWith(more int64) float64 {
	if n.Capacity <= 0 {
		return 1
	}
	return float64(n.Used+more) / float64(n.Capacity)
}

// A Neighbourhood is a home and its ring neighbours.
type Neighbourhood struct {
	Nodes   []Node       // clockwise, starting anywhere
	Missing []overlay.ID // neighbours that have gone without leaving
	// Unsettled says that the neighbours' fill is about to change, so that only a nearly full node may shed.
	Unsettled bool
	// RoundTrip returns 0 for nodes that are near each other, or have not measured. It may be nil.
	RoundTrip func(a, b overlay.ID) time.Duration
}

// With returns the neighbourhood with more nodes, each in its place.
func (n Neighbourhood) With(more ...Node) Neighbourhood {
	n.Nodes = slices.Concat(n.Nodes, more)
	slices.SortFunc(n.Nodes, func(a, b Node) int { return a.Compare(b.Peer) })
	return n
}

// After returns the neighbourhood as it is once some nodes have gained or lost bytes.
func (n Neighbourhood) After(gains map[overlay.ID]int64) Neighbourhood {
	if len(gains) > 0 {
		n.Nodes = list.Map(n.Nodes, func(node Node) Node { node.Used += gains[node.ID]; return node })
	}
	return n
}

// IDs returns the IDs of the nodes.
func (n Neighbourhood) IDs() []overlay.ID {
	return list.Map(n.Nodes, func(node Node) overlay.ID { return node.ID })
}

func (n Neighbourhood) index(id overlay.ID) int {
	return slices.IndexFunc(n.Nodes, func(node Node) bool { return node.ID == id })
}

// home returns the index of the first node at or after a position. Unsigned subtraction wraps round the ring.
func (n Neighbourhood) home(at overlay.Position) int {
	// Each node's list starts elsewhere, so of two nodes at one position the ID must decide, as it does on the ring.
	sooner := func(a, b Node) int { return cmp.Or(cmp.Compare(a.Position-at, b.Position-at), cmp.Compare(a.ID, b.ID)) }
	return n.index(slices.MinFunc(n.Nodes, sooner).ID)
}

// An Interval is what the rules need to know of some keys.
type Interval struct {
	At     overlay.Position
	Copies int
	Bytes  int64
	// Holders are the present ones, the owner first. Incoming are nodes that a copy is already on its way to.
	Holders, Incoming []overlay.ID
	// Pinned makes the home the owner, as ring placement requires.
	Pinned bool
	// InRingOrder replaces rule 3 by the order of the ring, for data that would otherwise stay on a few nodes for good.
	// Spreading then skips the nodes that would become much fuller than the holders.
	InRingOrder, Spreading bool
}

// Choose returns the nodes that should hold an interval, the owner first. They are too few only if no others have room.
func (n Neighbourhood) Choose(iv Interval) []overlay.ID {
	s := newSearch(n, iv)
	return s.ordered(s.best())
}

// A Loss says whether an interval would lose its majority if one holder's host failed, or if its zone did.
type Loss struct{ Host, Zone bool }

// LossWith returns what the failure of a node's host or zone would cost an interval that it holds.
func (n Neighbourhood) LossWith(id overlay.ID, holders []overlay.ID) Loss {
	if n.index(id) < 0 {
		return Loss{}
	}
	self := n.Nodes[n.index(id)]
	fatal := func(shares func(Node) bool) bool {
		lost := list.Keep(n.Nodes, func(node Node) bool { return node.known() && shares(node) && slices.Contains(holders, node.ID) })
		return 2*len(lost) >= len(holders)
	}
	return Loss{
		Host: fatal(func(node Node) bool { return node.Host == self.Host }),
		Zone: fatal(func(node Node) bool { return node.Zone == self.Zone }),
	}
}
