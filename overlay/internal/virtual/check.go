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

func linkTo(nodes []*Node, i int) overlay.Link {
	return overlay.Link{Peer: nodes[i].Peer, Predecessor: nodes[(i-1+len(nodes))%len(nodes)].Peer}
}

// CheckRing returns an error unless each of the nodes, which are in ring order, lists exactly its true neighbours.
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
// Unless links are exact, any node that corrects the same symbol may stand in for one.
func (n *Net) CheckLinks(nodes []*Node) error {
	if !n.ExactLinks {
		return n.checkStandIns(nodes)
	}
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
			want = append(want, linkTo(nodes, owner))
		}
		if got := node.View().Links; !slices.Equal(got, want) {
			return fmt.Errorf("node %d of %d has wrong links %v, and lacks %v", i, count, without(got, want), without(want, got))
		}
	}
	return nil
}

func (n *Net) checkStandIns(nodes []*Node) error {
	count := len(nodes)
	for i, node := range nodes {
		links, useful := node.View().Links, map[overlay.Link]bool{}
		for _, target := range n.Space.Transpositions(node.Position) {
			owner, prefix := linkTo(nodes, Owner(nodes, target)), n.Space.SharedPrefix(node.Position, target)
			served := owner.Peer == node.Peer
			for _, l := range links {
				if l == owner || n.Space.SharedPrefix(l.Position, target) > prefix {
					served, useful[l] = true, true
				}
			}
			if !served {
				return fmt.Errorf("node %d of %d has no link for %d, which %v owns", i, count, target, owner)
			}
		}
		for _, l := range links {
			if j, found := slices.BinarySearchFunc(nodes, l.Peer, (*Node).Compare); !found || l != linkTo(nodes, j) || !useful[l] {
				return fmt.Errorf("node %d of %d has the wrong link %v", i, count, l)
			}
		}
	}
	return nil
}

func without(links, others []overlay.Link) []overlay.Link {
	return slices.DeleteFunc(slices.Clone(links), func(l overlay.Link) bool { return slices.Contains(others, l) })
}
