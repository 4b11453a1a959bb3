package plan

import (
	"fmt"
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/overlay"
)

// A ring is the test oracle: every member, sorted. It shares no routing code with the nodes that it checks.
type ring struct {
	space   overlay.Space
	members []overlay.Peer
}

func newRing(space overlay.Space, ids []peer.ID) ring {
	r := ring{space: space}
	for _, id := range ids {
		r.members = append(r.members, space.Place(overlay.ID(id)))
	}
	slices.SortFunc(r.members, overlay.Peer.Compare)
	return r
}

func (r ring) size() int { return len(r.members) }

// at returns the member at an index, which wraps round.
func (r ring) at(i int) peer.ID {
	return peer.ID(r.members[(i%r.size()+r.size())%r.size()].ID)
}

func (r ring) index(id peer.ID) int {
	i, _ := slices.BinarySearchFunc(r.members, r.space.Place(overlay.ID(id)), overlay.Peer.Compare)
	return i
}

func (r ring) owner(p overlay.Position) peer.ID {
	i, _ := slices.BinarySearchFunc(r.members, overlay.Peer{Position: p}, overlay.Peer.Compare)
	return r.at(i)
}

func (r ring) without(gone []peer.ID) ring {
	r.members = slices.DeleteFunc(slices.Clone(r.members), func(p overlay.Peer) bool {
		return slices.Contains(gone, peer.ID(p.ID))
	})
	return r
}

// checkNeighbours compares a node's lists of successors and predecessors with the ring.
func (r ring) checkNeighbours(n *node.Node) error {
	have, want := map[int]peer.ID{}, map[int]peer.ID{} // by distance clockwise
	for _, link := range n.Peers() {
		have[link.Successor], have[-link.Predecessor] = link.ID, link.ID
	}
	delete(have, 0)
	self := r.index(n.ID())
	for d := 1; d <= min(overlay.DefaultNeighbours, r.size()-1); d++ {
		want[d], want[-d] = r.at(self+d), r.at(self-d)
	}
	for d := -overlay.DefaultNeighbours; d <= overlay.DefaultNeighbours; d++ {
		if have[d] != want[d] {
			return fmt.Errorf("its neighbour %+d is %q and should be %q", d, have[d], want[d])
		}
	}
	return nil
}

// checkLinks compares a node's long links with the true owners of its transpositions.
func (r ring) checkLinks(n *node.Node) error {
	have, want := map[peer.ID]bool{}, map[peer.ID]bool{}
	for _, link := range n.Peers() {
		if link.Transposition {
			have[link.ID] = true
		}
	}
	digits := r.space.Unrank(r.members[r.index(n.ID())].Position)
	for i := range r.space.Symbols() {
		for j := range i {
			digits[i], digits[j] = digits[j], digits[i]
			want[r.owner(r.space.Rank(digits))] = true
			digits[i], digits[j] = digits[j], digits[i]
		}
	}
	delete(want, n.ID())
	if !maps.Equal(have, want) {
		return fmt.Errorf("its %d long links are not the %d owners of its transpositions", len(have), len(want))
	}
	return nil
}
