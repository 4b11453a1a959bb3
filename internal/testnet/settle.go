package testnet

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/overlay"
)

// Settle waits until the running nodes form one settled ring. See the function Settle.
func (nw *Network) Settle(ctx context.Context) error {
	err := Settle(ctx, nw.Nodes)
	nw.ring = ringOf(nw.Nodes)
	return err
}

// Owner returns the member that owned a position when the ring last settled. It searches
// the sorted members and does not ask the overlay, so tests can check the overlay against it.
func (nw *Network) Owner(pos node.Position) *node.Node {
	return nw.ring[ownerIndex(nw.ring, pos)].Node
}

// Settle waits until every running member has the neighbours that the membership calls for, a link for each
// transposition, and nothing left to repair. Closed nodes and clients are passed over.
func Settle(ctx context.Context, nodes []*node.Node) error {
	for {
		start := time.Now()
		err := check(nodes)
		if err == nil {
			return nil
		}
		if wait.For(ctx, max(20*time.Millisecond, 4*time.Since(start))) != nil {
			return fmt.Errorf("the ring has not settled: %w: %w", err, ctx.Err())
		}
	}
}

type member struct {
	*node.Node
	status node.Status
}

// ringOf returns the running members in ring order.
func ringOf(nodes []*node.Node) []member {
	var ring []member
	for _, n := range nodes {
		if wait.Over(n.Done()) {
			continue
		}
		if status := n.Status(); status.Member {
			ring = append(ring, member{n, status})
		}
	}
	slices.SortFunc(ring, func(a, b member) int {
		return cmp.Or(cmp.Compare(a.status.Position, b.status.Position), cmp.Compare(a.ID(), b.ID()))
	})
	return ring
}

func ownerIndex(ring []member, pos node.Position) int {
	return sort.Search(len(ring), func(i int) bool { return ring[i].status.Position >= pos }) % len(ring)
}

func check(nodes []*node.Node) error {
	for _, n := range nodes {
		if !wait.Over(n.Done()) && !n.Ready() {
			return fmt.Errorf("node %s is not ready: %s", n.ID(), n.Status().Reason)
		}
	}
	ring := ringOf(nodes)
	for i, m := range ring {
		if err := checkTable(ring, i); err != nil {
			return fmt.Errorf("node %s: %w", m.ID(), err)
		}
		if backlog := m.status.Storage.Backlog; backlog > 0 {
			return fmt.Errorf("node %s has %d intervals to repair", m.ID(), backlog)
		}
	}
	return nil
}

func checkTable(ring []member, i int) error {
	links := ring[i].Peers()
	find := func(j int) (l node.Link) {
		if k := slices.IndexFunc(links, func(l node.Link) bool { return l.ID == ring[j].ID() }); k >= 0 {
			l = links[k]
		}
		return l
	}
	useful := map[peer.ID]bool{}
	for step := 1; step <= min(overlay.DefaultNeighbours, len(ring)-1); step++ {
		after, before := find((i+step)%len(ring)), find((i-step+len(ring))%len(ring))
		if after.Successor != step || before.Predecessor != step {
			return fmt.Errorf("its neighbours at a distance of %d are wrong", step)
		}
		useful[after.ID], useful[before.ID] = true, true
	}
	space, self := ring[i].Space(), ring[i].status.Position
	for _, target := range space.Transpositions(self) {
		owner := ring[ownerIndex(ring, target)].ID()
		served, prefix := owner == ring[i].ID(), space.SharedPrefix(self, target)
		for _, l := range links {
			if !l.Transposition || served && useful[l.ID] {
				continue
			}
			if l.ID == owner || space.SharedPrefix(l.Position, target) > prefix && ring[ownerIndex(ring, l.Position)].ID() == l.ID {
				served, useful[l.ID] = true, true
			}
		}
		if !served {
			return fmt.Errorf("it has no link to %s, nor one in its place", owner)
		}
	}
	if len(links) != len(useful) {
		return fmt.Errorf("its table has %d peers, of which %d belong there", len(links), len(useful))
	}
	return nil
}
