package placement

import (
	"cmp"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/list"
)

const (
	// A holder sheds only to a node that is less full by this fraction of the holder's fill. The margin exceeds what a
	// newcomer takes from its neighbours, so that they are not given data back. Nearly full disks get a closer fit.
	margin, marginWhenFull = 1.0 / 6, 0.1
	// In the mean fill, a node counts as at most this many times as full as the holder, since it may be unable to shed.
	mostAhead = 1.3
	// A move takes at least 1/leastPart of the holder's data where it can, which keeps intervals few.
	leastPart = 32
	// A holder within 1/leastExcess of its data above the mean sheds nothing, since it would only be given some back.
	leastExcess = 100
	nearlyFull  = 0.8
)

// A Move passes a holder's copy of some keys on to a node that is less full.
type Move struct {
	To    overlay.ID
	Bytes int64 // how much is worth moving
	Most  int64 // the most that can move before the receiver becomes the fuller node
}

// Shed returns where a holder should pass on some of an interval, if anywhere. Each holder decides only for itself, so
// no excess is shed twice. A holder aims for the mean fill of its neighbours, so that a newcomer gets its share from
// all of them, and nothing has to move again.
func (n Neighbourhood) Shed(iv Interval, holder overlay.ID) (Move, bool) {
	from := n.index(holder)
	if iv.Spreading {
		n.Unsettled, iv.InRingOrder, iv.Spreading = true, false, false
	}
	if from < 0 || iv.InRingOrder || !n.Overfull(holder) || iv.Pinned && from == n.home(iv.At) {
		return Move{}, false
	}
	giver, takers := n.Nodes[from], n.takers(iv, from)
	if len(takers) == 0 {
		return Move{}, false
	}
	taker := slices.MinFunc(takers, func(a, b Node) int { return cmp.Compare(a.fillWith(0), b.fillWith(0)) })
	mean := n.meanFill(giver, iv.Holders, takers)
	excess := float64(giver.Used) - mean*float64(giver.Capacity)
	if !giver.aheadOf(taker) || excess <= float64(giver.Used)/leastExcess {
		return Move{}, false
	}
	gap := giver.fillWith(0) - taker.fillWith(0)
	most := int64(gap / (1/float64(giver.Capacity) + 1/float64(taker.Capacity)))
	bytes := int64(min(excess, mean*float64(taker.Capacity)-float64(taker.Used)))
	return Move{To: taker.ID, Bytes: min(max(bytes, min(most/2, giver.Used/leastPart)), most), Most: most}, most > 0
}

// Overfull reports whether a node is fuller than some other by the margin, without which it sheds nothing.
func (n Neighbourhood) Overfull(id overlay.ID) bool {
	i := n.index(id)
	return i >= 0 && (!n.Unsettled || n.Nodes[i].fillWith(0) > nearlyFull) && slices.ContainsFunc(n.Nodes, n.Nodes[i].aheadOf)
}

func (n Node) aheadOf(other Node) bool {
	fill, by := n.fillWith(0), margin
	if fill > nearlyFull {
		by = marginWhenFull
	}
	return n.known() && other.known() && other.fillWith(0) < (1-by)*fill
}

// takers returns the nodes that could replace a holder and meet the first two rules as well, clockwise from the home.
func (n Neighbourhood) takers(iv Interval, holder int) (takers []Node) {
	s := newSearch(n, iv)
	var others []int
	var so score
	for _, i := range list.Without(list.Keep(s.candidates, s.holds), holder) {
		so = s.add(others, so, i)
		others = append(others, i)
	}
	now := s.add(others, so, holder)
	now.copies++
	for _, i := range slices.SortedFunc(slices.Values(list.Drop(s.candidates, s.holds)), s.clockwise) {
		suits := n.Nodes[i].known() && (!s.onEdge(i) || n.Nodes[holder].fillWith(0) > nearlyFull)
		if suits && s.add(others, so, i).compare(now) <= 0 {
			takers = append(takers, n.Nodes[i])
		}
	}
	return takers
}

// meanFill returns the fill that a holder and the takers could all come to. The other holders can take none of this
// interval, but may be about to shed to the same takers, so each counts as at least as full as this holder.
func (n Neighbourhood) meanFill(holder Node, holders []overlay.ID, takers []Node) float64 {
	own := holder.fillWith(0)
	var used, capacity float64
	add := func(fill float64, size int64) {
		used, capacity = used+min(fill, mostAhead*own)*float64(size), capacity+float64(size)
	}
	for _, node := range takers {
		add(node.fillWith(0), node.Capacity)
	}
	for _, node := range n.Nodes {
		if slices.Contains(holders, node.ID) {
			add(max(node.fillWith(0), own), holder.Capacity)
		}
	}
	return used / capacity
}

// Fill returns the share of its capacity that a node uses.
func (n Neighbourhood) Fill(id overlay.ID) float64 { return n.Nodes[n.index(id)].fillWith(0) }
