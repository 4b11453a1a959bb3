package placement_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/placement"
	"github.com/trans-net/transnet/store/internal/storetest"
)

// simulated returns unequal nodes in three unequal zones, each of which knows only its neighbours in the simulator.
func simulated(size int, rnd *rand.Rand) *network {
	ring := storetest.Must(sim.Settled(sim.Config{Symbols: 20, Nodes: size, Seed: 1}))
	w := newNetwork(list.Map(ring.Peers(), func(p overlay.Peer) placement.Node {
		zone := []int{0, 0, 0, 0, 1, 1, 1, 2, 2, 2}[rnd.IntN(10)]
		return placement.Node{Peer: p, Zone: fmt.Sprint(zone), Host: uint64(1 + zone + 3*rnd.IntN(10)), Capacity: 20 * mb << rnd.IntN(3)}
	}))
	neighbours := list.Map(ring.Peers(), func(p overlay.Peer) []int {
		peers, _ := ring.View(p.ID).Neighbourhood()
		return list.Map(peers, func(p overlay.Peer) int { return w.index[p.ID] })
	})
	w.around = func(i int) []int { return neighbours[i] }
	return w
}

func TestLargeRingNeedsOnlyWhatNodesKnowOfTheirNeighbours(t *testing.T) {
	size, rnd := 500, rand.New(rand.NewPCG(3, 4))
	if testenv.Long() {
		size = 10_000
	}
	w := simulated(size, rnd)
	for range 6 * size {
		if !w.store(w.nodes[rnd.IntN(size)].ID, mb) {
			t.Fatal("an interval has found no room")
		}
	}
	w.even()

	exposed := 0
	for _, iv := range w.intervals {
		view := w.view(w.homes[iv.At])
		holders := list.Map(iv.Holders, func(id overlay.ID) placement.Node { return w.nodes[w.index[id]] })
		zones := func(nodes []placement.Node) int {
			return len(list.Union(list.Map(nodes, func(n placement.Node) string { return n.Zone })))
		}
		if !list.SameSet(view.Choose(iv), iv.Holders) || faults(view, iv, iv.Holders)[0] > 0 {
			t.Fatalf("%+v is on %+v, among %+v", iv, holders, view.Nodes)
		}
		// A zone's nodes among the neighbours may also all be full.
		if zones(holders) < zones(list.Keep(view.Nodes, func(n placement.Node) bool { return n.Capacity-n.Used >= iv.Bytes })) {
			t.Fatalf("%+v leaves out a zone of %+v", holders, view.Nodes)
		}
		exposed += min(3-zones(holders), 1)
	}
	mean, _ := w.fills()
	fills := slices.Sorted(slices.Values(list.Map(w.nodes, func(n placement.Node) float64 { return float64(n.Used) / float64(n.Capacity) / mean })))
	t.Logf("of %d intervals on %d nodes, %d have two copies in a zone; 90%% and 99%% of the nodes have up to %.2f and %.2f times the mean fill",
		len(w.intervals), size, exposed, fills[size*9/10], fills[size*99/100])
	if exposed > len(w.intervals)/50 || fills[size*9/10] > 1.6 {
		t.Error("that is too much")
	}
}
