package placement

import (
	"cmp"
	"math"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/list"
)

const (
	// Nodes within this factor of the least fill count as equally full, and are taken in ring order from the first holder.
	// The many intervals of a dead node, each placed by another holder, then do not all go to one node.
	equallyFull = 1 / (1 - margin)
	// Spreading a collection may leave a node this many times as full as the holders. The node then sheds other data.
	spreadAhead = 1.5
	// leastUsed is the least that a node counts as using, so that a few records do not decide where data goes.
	leastUsed = 16 << 10
)

// A score says how bad a set of holders is. Its parts are in order of priority, and none falls as the set grows.
type score struct {
	sharedHosts int // pairs of holders on one host
	zoneExcess  int // the copies by which the fullest zone is over its limit
	copies      int // new copies that must be made
}

func (a score) compare(b score) int {
	return cmp.Or(a.sharedHosts-b.sharedHosts, a.zoneExcess-b.zoneExcess, a.copies-b.copies)
}

// A search finds the best holders for an interval. It names nodes by their index in the neighbourhood.
type search struct {
	Neighbourhood
	Interval
	home       int
	held       []bool // whether each node is a holder
	pinned     bool
	candidates []int // the most wanted first
	perZone    int   // the limit of rule 2
	ideal      score // a lower bound, at which the search can stop

	found      []int
	foundScore score
}

func newSearch(n Neighbourhood, iv Interval) *search {
	s := &search{Neighbourhood: n, Interval: iv, home: n.home(iv.At)}
	s.held = list.Map(n.Nodes, func(node Node) bool { return slices.Contains(iv.Holders, node.ID) })
	s.candidates = make([]int, 0, len(n.Nodes))
	var unknown []int
	mostFill := s.mostFill()
	for i, node := range n.Nodes {
		switch {
		case s.stays(i) || node.known() && node.Capacity-node.Used >= iv.Bytes && node.fillWith(iv.Bytes) <= mostFill:
			s.candidates = append(s.candidates, i)
		case !node.known():
			unknown = append(unknown, i)
		}
	}
	s.rank()
	s.candidates = append(s.candidates, unknown[:min(max(iv.Copies-len(s.candidates), 0), len(unknown))]...)
	if at := slices.Index(s.candidates, s.home); iv.Pinned && at >= 0 {
		s.pinned, s.candidates = true, slices.Insert(slices.Delete(s.candidates, at, at+1), 0, s.home)
	}
	s.setLimits()
	return s
}

// mostFill returns how full a new holder may become. There is a limit only if the interval could stay where it is.
func (s *search) mostFill() (most float64) {
	if !s.Spreading || len(s.Holders) < s.Copies || len(list.Without(s.Holders, s.IDs()...)) > 0 {
		return 1
	}
	for _, id := range s.Holders {
		most = max(most, min(spreadAhead*s.Fill(id), nearlyFull))
	}
	return most
}

func (s *search) holds(i int) bool { return s.held[i] }

func (s *search) stays(i int) bool { return s.holds(i) || slices.Contains(s.Incoming, s.Nodes[i].ID) }

// clockwise orders nodes from the home on.
func (s *search) clockwise(i, j int) int { return cmp.Compare(s.steps(s.home, i), s.steps(s.home, j)) }

func (s *search) steps(from, to int) int { return (to - from + len(s.Nodes)) % len(s.Nodes) }

// onEdge reports whether a join or two could push a node out of the neighbourhood, which would move its copies. Such a
// node is given a copy only to meet the first two rules, or when the others are nearly full.
func (s *search) onEdge(i int) bool {
	const all, inner = overlay.DefaultNeighbours, overlay.DefaultNeighbours - 2 // on each side
	apart := max(i-s.home, s.home-i)
	return len(s.Nodes) > 2*all && min(apart, len(s.Nodes)-apart) > inner
}

// rank puts the holders first, then the incoming ones, and then the others by their fill.
func (s *search) rank() {
	fill := func(i int) float64 { return s.Nodes[i].fillWith(s.Bytes + max(leastUsed-s.Nodes[i].Used, 0)) }
	least := math.Inf(1)
	for _, i := range s.candidates {
		if !s.stays(i) {
			least = min(least, fill(i)+float64(count(s.onEdge(i))))
		}
	}
	ranks := make([]float64, len(s.Nodes))
	for _, i := range s.candidates {
		switch {
		case s.InRingOrder:
		case s.holds(i):
			ranks[i] = -2
		case s.stays(i):
			ranks[i] = -1
		default:
			ranks[i] = max(fill(i), least*equallyFull) + nearlyFull*float64(count(s.onEdge(i)))
		}
	}
	first := s.home
	if listed := list.Keep(s.Holders, func(id overlay.ID) bool { return s.index(id) >= 0 }); len(listed) > 0 && len(listed) < s.Copies && !s.InRingOrder {
		first = s.index(listed[0])
	}
	slices.SortFunc(s.candidates, func(i, j int) int {
		return cmp.Or(cmp.Compare(ranks[i], ranks[j]), s.steps(first, i)-s.steps(first, j))
	})
}

func (s *search) setLimits() {
	s.Copies = min(s.Copies, len(s.candidates))
	var zones, hosts int
	for i, node := range s.Nodes {
		newZone, newHost := node.known(), true
		for _, earlier := range s.Nodes[:i] {
			if earlier.known() {
				newZone, newHost = newZone && earlier.Zone != node.Zone, newHost && earlier.Host != node.Host
			}
		}
		zones, hosts = zones+count(newZone), hosts+count(newHost)
	}
	switch zones {
	case 0, 1:
		s.perZone = s.Copies
	case 2:
		s.perZone = s.Copies - 1
	default:
		s.perZone = s.Copies / 2
	}
	for nth := range s.Copies {
		s.ideal.sharedHosts += nth / hosts
	}
	if !s.InRingOrder {
		s.ideal.copies = max(s.Copies-len(list.Keep(s.candidates, s.holds)), 0)
	}
}

// best returns the first of the sets with the best score.
func (s *search) best() []int {
	s.extend(make([]int, 0, s.Copies), score{}, s.candidates)
	return s.found
}

// extend tries each way to complete chosen from rest. It prunes the branches that cannot beat the best set so far.
func (s *search) extend(chosen []int, so score, rest []int) {
	if s.found != nil && (so.compare(s.foundScore) >= 0 || s.foundScore == s.ideal) {
		return
	}
	if len(chosen) == s.Copies {
		s.found, s.foundScore = slices.Clone(chosen), so
		return
	}
	for i, next := range rest[:max(len(rest)-(s.Copies-len(chosen))+1, 0)] {
		s.extend(append(chosen, next), s.add(chosen, so, next), rest[i+1:])
		if s.pinned && len(chosen) == 0 {
			return
		}
	}
}

// add returns the score of the chosen nodes with one more.
func (s *search) add(chosen []int, so score, next int) score {
	node, inZone := s.Nodes[next], 1
	for _, i := range chosen {
		if other := s.Nodes[i]; node.known() && other.known() {
			so.sharedHosts += count(other.Host == node.Host)
			inZone += count(other.Zone == node.Zone)
		}
	}
	so.zoneExcess = max(so.zoneExcess, inZone-max(s.perZone, 1))
	so.copies += count(!s.InRingOrder && !s.holds(next))
	return so
}

func count(is bool) int {
	if is {
		return 1
	}
	return 0
}
