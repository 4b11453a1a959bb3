package sim

import (
	"math"
	"slices"

	"github.com/trans-net/transnet/overlay"
)

const (
	// MaxBase bounds Config.Base.
	MaxBase = 256
	// maxRivalHops is above the overlay's own limit, since a small base needs more.
	maxRivalHops = 4 * overlay.MaxHops
	// baseSample is how many tables are counted in choosing a base.
	baseSample = 200
)

// A topology is the links and the routing rule of another overlay. Nodes go by their index in the ring.
type topology interface {
	// links returns a node's links, in any order. The ring neighbours need not be among them.
	links(i int) []int
	// rule returns the routing rule for one lookup.
	rule(from int, pos overlay.Position) rule
}

// A rule picks the next node among the live ones that a node links to. It returns false to give up.
type rule func(at int, live []int) (next int, ok bool)

// A rival runs a topology on a ring's nodes. For a fair comparison, unless it needs a full ring, it gets the same aids
// as the overlay: neighbours on both sides, and the interval of each link, so that it can go straight to an owner.
type rival struct {
	topology
	ring       *Ring
	base       int
	neighbours int
	cached     map[int][]int // the results of linksOf
}

func (r *Ring) newRival(routing Routing, base int) *rival {
	v := &rival{ring: r, base: base, neighbours: min(r.neighbours, len(r.peers)-1), cached: map[int][]int{}}
	switch routing {
	case Koorde:
		v.topology = koorde{r, base}
	case Baton:
		v.topology = newBaton(r, base)
	case Pancake:
		v.topology, v.neighbours = cayley{r, flip, nextFlip}, 0
	case Star:
		v.topology, v.neighbours = cayley{r, swapFirst, nextSwap}, 0
	default:
		v.topology = newChord(r, base)
	}
	return v
}

func (r *Ring) rival(routing Routing) *rival {
	if r.rivals[routing] == nil {
		r.rivals[routing] = r.newRival(routing, r.chooseBase(routing))
	}
	return r.rivals[routing]
}

// Base returns the base in which a routing runs on this ring, or 0 if it has none to choose.
func (r *Ring) Base(routing Routing) int {
	if !routing.hasBase() {
		return 0
	}
	return r.rival(routing).base
}

func (r Routing) hasBase() bool { return r == WideChord || r == Koorde || r == Baton }

// chooseBase returns the configured base, or else the one that brings the rival's tables nearest in size to ours.
func (r *Ring) chooseBase(routing Routing) int {
	if !routing.hasBase() {
		return 2
	}
	if r.base != 0 {
		return r.base
	}
	ours := r.tables(baseSample, func(i int) int { return len(r.ownTable(i)) }).Mean
	best, leastGap := 2, math.Inf(1)
	for base := 2; base <= MaxBase; base++ {
		v := r.newRival(routing, base)
		theirs := r.tables(baseSample, func(i int) int { return len(v.table(i)) }).Mean
		if gap := math.Abs(theirs - ours); gap < leastGap {
			best, leastGap = base, gap
		}
		if theirs >= ours {
			break
		}
	}
	return best
}

func (v *rival) linksOf(i int) []int {
	links, known := v.cached[i]
	if !known {
		links = distinctWithout(v.links(i), i)
	}
	if len(v.ring.peers) <= cachedViews {
		v.cached[i] = links
	}
	return links
}

func distinctWithout(nodes []int, self int) []int {
	slices.Sort(nodes)
	return slices.DeleteFunc(slices.Compact(nodes), func(i int) bool { return i == self })
}

// table returns a node's distinct links and ring neighbours.
func (v *rival) table(i int) []int {
	table := slices.Clone(v.linksOf(i))
	for j := 1; j <= v.neighbours; j++ {
		table = append(table, v.ring.wrap(i+j), v.ring.wrap(i-j))
	}
	return distinctWithout(table, i)
}

func (v *rival) trace(from int, pos overlay.Position) (path []int, reached bool) {
	r, pick := v.ring, v.rule(from, pos)
	owner := r.ceiling(pos)
	for at := from; len(path) <= maxRivalHops; {
		path = append(path, at)
		next, ok := v.knownOwner(at, owner)
		if !ok {
			next, ok = pick(at, v.liveLinks(at))
		}
		if !ok || next == at {
			return path, ok && at == r.liveFrom(owner)
		}
		at = next
	}
	return path, false
}

// liveLinks includes the successors, which a rule may follow like any link.
func (v *rival) liveLinks(i int) []int {
	links := slices.Clone(v.linksOf(i))
	for j := 1; j <= v.neighbours; j++ {
		links = append(links, v.ring.wrap(i+j))
	}
	return slices.DeleteFunc(links, v.ring.deadAt)
}

// knownOwner returns the first live node from the given owner on, if a node can tell which that is.
func (v *rival) knownOwner(at, owner int) (int, bool) {
	r, count := v.ring, len(v.ring.peers)
	if v.neighbours == 0 {
		return at, at == r.liveFrom(owner)
	}
	// The neighbour lists tell the owner of all but the farthest predecessor's interval.
	offset, whole := r.wrap(owner-at), count <= 2*r.neighbours
	if offset > r.neighbours || whole && offset > 0 {
		offset -= count
	}
	if offset > -r.neighbours || whole {
		for ; offset <= r.neighbours; offset++ {
			if i := r.wrap(at + offset); !r.deadAt(i) {
				return i, true
			}
		}
	}
	return owner, slices.Contains(v.linksOf(at), owner) && !r.deadAt(owner)
}

// least returns the node for which cost is least, among those for which it is not negative.
func least(nodes []int, cost func(i int) int) (best int, found bool) {
	leastCost := math.MaxInt
	for _, i := range nodes {
		if c := cost(i); c >= 0 && c < leastCost {
			best, leastCost, found = i, c, true
		}
	}
	return best, found
}
