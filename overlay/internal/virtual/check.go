package virtual

import (
	"fmt"
	"slices"
	"sort"

	"github.com/trans-net/transnet/overlay"
)

// Members returns the running nodes that count themselves part of a ring, in ring order.
func (n *Net) Members() []*Node {
	return slices.DeleteFunc(n.Nodes(), func(node *Node) bool { return node.paused || !node.View().Member })
}

// Owner returns the index of the owner of pos among nodes, which are in ring order.
func Owner(nodes []*Node, pos overlay.Position) int {
	return sort.Search(len(nodes), func(i int) bool { return nodes[i].Position >= pos }) % len(nodes)
}

// CheckRing reports how the nodes, which are in ring order, fall short of one
// ring in which each lists exactly its true neighbours.
func (n *Net) CheckRing(nodes []*Node) error {
	count := len(nodes)
	for i, node := range nodes {
		var successors, predecessors []overlay.Peer
		for j := 1; j <= min(n.Neighbours, count-1); j++ {
			successors = append(successors, nodes[(i+j)%count].Peer)
			predecessors = append(predecessors, nodes[(i-j+count)%count].Peer)
		}
		switch v := node.View(); {
		case !v.Member:
			return fmt.Errorf("node %d of %d is not a member", i, count)
		case !slices.Equal(v.Successors, successors):
			return fmt.Errorf("node %d of %d has successors %v, want %v", i, count, v.Successors, successors)
		case !slices.Equal(v.Predecessors, predecessors):
			return fmt.Errorf("node %d of %d has predecessors %v, want %v", i, count, v.Predecessors, predecessors)
		}
	}
	return nil
}

// CheckLinks reports the first of the nodes whose links are not the true owners of its transpositions.
func (n *Net) CheckLinks(nodes []*Node) error {
	count := len(nodes)
	for i, node := range nodes {
		var owners []int
		for _, target := range n.Space.Transpositions(node.Position) {
			if owner := Owner(nodes, target); owner != i {
				owners = append(owners, owner)
			}
		}
		slices.Sort(owners)
		var want []overlay.Link
		for _, owner := range slices.Compact(owners) {
			want = append(want, overlay.Link{Peer: nodes[owner].Peer, Predecessor: nodes[(owner-1+count)%count].Peer})
		}
		if got := node.View().Links; !slices.Equal(got, want) {
			return fmt.Errorf("node %d of %d has wrong links %v, and lacks %v", i, count, without(got, want), without(want, got))
		}
	}
	return nil
}

func without(links, others []overlay.Link) []overlay.Link {
	return slices.DeleteFunc(slices.Clone(links), func(l overlay.Link) bool { return slices.Contains(others, l) })
}
