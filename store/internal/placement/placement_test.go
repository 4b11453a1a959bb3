package placement_test

import (
	"cmp"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/placement"
)

const mb = 1 << 20

// ringOf returns a whole ring of nodes named 0, 1 and so on, each on a host of its own, with 100 MB of room.
func ringOf(size int, adjust func(i int, n *placement.Node)) placement.Neighbourhood {
	ring := placement.Neighbourhood{}
	for i := range size {
		n := placement.Node{Peer: overlay.Peer{ID: id(i), Position: overlay.Position(10 * i)}, Host: uint64(i + 1), Capacity: 100 * mb}
		adjust(i, &n)
		ring.Nodes = append(ring.Nodes, n)
	}
	return ring
}

func id(i int) overlay.ID { return overlay.ID(fmt.Sprint(i)) }

func ids(numbers ...int) []overlay.ID { return list.Map(numbers, id) }

// faults counts, rule by rule, what is wrong with a set of holders.
func faults(ring placement.Neighbourhood, iv placement.Interval, holders []overlay.ID) []int {
	onHost, inZone, zones := map[uint64]int{}, map[string]int{}, map[string]bool{}
	sharedHosts, mostInZone := 0, 0
	for _, n := range ring.Nodes {
		if zones[n.Zone] = true; slices.Contains(holders, n.ID) {
			sharedHosts += onHost[n.Host]
			onHost[n.Host]++
			inZone[n.Zone]++
			mostInZone = max(mostInZone, inZone[n.Zone])
		}
	}
	allowed := []int{len(holders), len(holders) - 1, len(holders) / 2}[min(len(zones), 3)-1]
	return []int{sharedHosts, max(mostInZone-max(allowed, 1), 0), len(list.Without(holders, iv.Holders...))}
}

func TestChoiceIsAsGoodAsAnyByBruteForce(t *testing.T) {
	rnd := rand.New(rand.NewPCG(1, 2))
	for range 20_000 {
		size, hosts, zones := 1+rnd.IntN(10), 1+rnd.IntN(10), 1+rnd.IntN(4)
		ring := ringOf(size, func(_ int, n *placement.Node) {
			n.Host, n.Zone, n.Used = uint64(1+rnd.IntN(hosts)), fmt.Sprint(rnd.IntN(zones)), rnd.Int64N(100*mb)
		})
		home := rnd.IntN(size)
		iv := placement.Interval{At: ring.Nodes[home].Position, Copies: 3 + 2*rnd.IntN(3), Bytes: rnd.Int64N(30 * mb), Pinned: rnd.IntN(3) == 0}
		iv.Holders = ids(rnd.Perm(size + 2)[:rnd.IntN(min(iv.Copies, size+2)+1)]...) // two of them are gone
		var able []overlay.ID
		for _, n := range ring.Nodes {
			if n.Capacity-n.Used >= iv.Bytes || slices.Contains(iv.Holders, n.ID) {
				able = append(able, n.ID)
			}
		}
		pinned := iv.Pinned && slices.Contains(able, id(home))
		var best []int
		for set := range uint(1) << len(able) {
			holders := list.Keep(able, func(id overlay.ID) bool { return set>>slices.Index(able, id)&1 == 1 })
			if bits.OnesCount(set) != min(iv.Copies, len(able)) || pinned && !slices.Contains(holders, id(home)) {
				continue
			}
			if f := faults(ring, iv, holders); best == nil || slices.Compare(f, best) < 0 {
				best = f
			}
		}

		got := ring.Choose(iv)
		valid := len(list.Union(got)) == min(iv.Copies, len(able)) && len(list.Without(got, able...)) == 0 && (!pinned || got[0] == id(home))
		if !valid || !slices.Equal(faults(ring, iv, got), best) {
			t.Fatalf("chose %q with the faults %v, where %v can be had, for %+v in %+v", got, faults(ring, iv, got), best, iv, ring.Nodes)
		}
		// No new holder has a clearly emptier node that would have done as well.
		for _, taken := range list.Without(got, iv.Holders...) {
			for _, other := range list.Without(list.Without(able, got...), iv.Holders...) {
				fill := func(id overlay.ID) float64 { return ring.After(map[overlay.ID]int64{id: iv.Bytes}).Fill(id) }
				asGood := slices.Equal(faults(ring, iv, append(list.Without(got, taken), other)), best)
				if asGood && fill(other)*1.21 < fill(taken) && (!pinned || taken != id(home)) {
					t.Fatalf("chose %q over %q, for %+v in %+v", taken, other, iv, ring.Nodes)
				}
			}
		}
		if iv.Holders = got; !slices.Equal(ring.Choose(iv), got) {
			t.Fatalf("%q is followed by %q", got, ring.Choose(iv))
		}
	}
}

func TestOwnerIsNearTheOthers(t *testing.T) {
	ring := ringOf(3, func(int, *placement.Node) {})
	for _, step := range []struct {
		trips          [3]int // in ms, each between the other two nodes
		pinned         bool
		present, owner int
	}{
		{trips: [3]int{1, 1, 1}, present: 1, owner: 0},
		{trips: [3]int{20, 600, 600}, present: 0, owner: 1},
		{trips: [3]int{20, 600, 600}, pinned: true, present: 1, owner: 0},
		{trips: [3]int{30, 80, 100}, present: 1, owner: 2},
		{trips: [3]int{30, 90, 100}, present: 2, owner: 1},
		{trips: [3]int{30, 65, 65}, present: 1, owner: 1},
		{trips: [3]int{40, 50, 50}, present: 1, owner: 0},
		{trips: [3]int{0, 12, 0}, present: 0, owner: 0},
	} {
		ring.RoundTrip = func(a, b overlay.ID) time.Duration {
			return time.Duration(step.trips[slices.Index(ids(0, 1, 2), list.Without(ids(0, 1, 2), a, b)[0])]) * time.Millisecond
		}
		before := ids(step.present, (step.present+1)%3, (step.present+2)%3)
		got := ring.Choose(placement.Interval{Copies: 3, Holders: before, Pinned: step.pinned})
		if got[0] != id(step.owner) || !list.SameSet(got, before) {
			t.Errorf("with %+v, %q become %q", step, before, got)
		}
	}
}

// A network has intervals of one size, and moves them as its nodes would, by what their homes know of their neighbours.
type network struct {
	around    func(i int) []int // the neighbourhood of a node, clockwise
	nodes     []placement.Node
	index     map[overlay.ID]int
	homes     map[overlay.Position]overlay.ID
	intervals []placement.Interval
	moved     int64
}

func newNetwork(nodes []placement.Node) *network {
	w := &network{index: map[overlay.ID]int{}, homes: map[overlay.Position]overlay.ID{}}
	for _, n := range nodes {
		w.add(n)
	}
	w.around = func(int) []int {
		all := list.Map(w.nodes, func(n placement.Node) int { return w.index[n.ID] })
		slices.SortFunc(all, func(a, b int) int { return cmp.Compare(w.nodes[a].Position, w.nodes[b].Position) })
		return all
	}
	return w
}

func (w *network) add(n placement.Node) {
	w.index[n.ID], w.homes[n.Position], w.nodes = len(w.nodes), n.ID, append(w.nodes, n)
}

func (w *network) view(of overlay.ID) placement.Neighbourhood {
	return placement.Neighbourhood{Nodes: list.Map(w.around(w.index[of]), func(i int) placement.Node { return w.nodes[i] })}
}

// store places a new interval, and reports whether all its copies found room.
func (w *network) store(home overlay.ID, bytes int64) bool {
	iv := placement.Interval{At: w.nodes[w.index[home]].Position, Copies: 3, Bytes: bytes}
	if w.move(&iv, w.view(home).Choose(iv)); len(iv.Holders) < iv.Copies {
		return false
	}
	w.intervals = append(w.intervals, iv)
	return true
}

func (w *network) move(iv *placement.Interval, to []overlay.ID) {
	for _, id := range list.Without(iv.Holders, to...) {
		w.nodes[w.index[id]].Used -= iv.Bytes
	}
	for _, id := range list.Without(to, iv.Holders...) {
		w.nodes[w.index[id]].Used += iv.Bytes
		w.moved += iv.Bytes
	}
	iv.Holders = to
}

// even has the holders shed, each as far as it likes before the next, until none wants to.
func (w *network) even() {
	for before := int64(-1); before < w.moved; {
		before = w.moved
		held := make([][]*placement.Interval, len(w.nodes))
		for i := range w.intervals {
			iv := &w.intervals[i]
			w.move(iv, w.view(w.homes[iv.At]).Choose(*iv)) // a node that a rule needs may have room by now
			for _, id := range iv.Holders {
				held[w.index[id]] = append(held[w.index[id]], iv)
			}
		}
		for i, n := range w.nodes {
			for _, iv := range held[i] {
				if move, ok := w.view(w.homes[iv.At]).Shed(*iv, n.ID); ok && iv.Bytes <= move.Most {
					w.move(iv, append(list.Without(iv.Holders, n.ID), move.To))
				}
			}
		}
	}
}

// fills returns the share of all the room that is used, and that of the fullest node.
func (w *network) fills() (mean, most float64) {
	var used, capacity int64
	for _, n := range w.nodes {
		used, capacity, most = used+n.Used, capacity+n.Capacity, max(most, float64(n.Used)/float64(n.Capacity))
	}
	return float64(used) / float64(capacity), most
}

func TestNewcomerGetsItsShareWithLittleElseMoving(t *testing.T) {
	for size := 3; size < 17; size++ {
		w := newNetwork(ringOf(size, func(int, *placement.Node) {}).Nodes)
		for i := range 50 * size {
			w.store(id(i%size), mb/4)
		}
		w.even()
		w.moved = 0
		w.add(placement.Node{Peer: overlay.Peer{ID: "new", Position: 5}, Host: 99, Capacity: 100 * mb})
		w.even()
		mean, most := w.fills()
		share := mean * 100 * mb
		if got := float64(w.nodes[size].Used); most > 1.12*mean || got < 0.85*share || float64(w.moved) > 1.3*share {
			t.Errorf("of %d nodes the fullest has %.2f shares and the newcomer %.2f, after %.2f have moved", size+1, most/mean, got/share, float64(w.moved)/share)
		}
	}
}

func TestNodesAgreeOnTheHomeWhereTwoShareAPosition(t *testing.T) {
	nodes := ringOf(4, func(i int, n *placement.Node) { n.Position = overlay.Position(10 * (i / 2)) }).Nodes
	for first := range nodes {
		view := placement.Neighbourhood{Nodes: slices.Concat(nodes[first:], nodes[:first])}
		if got := view.Choose(placement.Interval{At: 5, Copies: 3, Pinned: true, InRingOrder: true}); !slices.Equal(got, ids(2, 3, 0)) {
			t.Errorf("a list that starts at node %d gives the holders %v", first, got)
		}
	}
}
