package sim

import (
	"fmt"
	"strings"

	"github.com/trans-net/transnet/overlay"
)

// Routing is one of the overlay's rules, or something to compare them with.
type Routing uint8

// Routing(rule) converts any overlay.Rule.
const (
	Hybrid    = Routing(overlay.Hybrid)
	Greedy    = Routing(overlay.Greedy)
	Heuristic = Routing(overlay.Heuristic)
)

// The rivals run on the same nodes, and count hops in the same way. Config.Base sets the base of those that have one.
const (
	Chord     Routing = 255
	WideChord Routing = 254 // Chord in another base than 2
	Koorde    Routing = 253
	Baton     Routing = 252 // BATON*, whose base is its fan-out
	Pancake   Routing = 251 // only where every position has a node
	Star      Routing = 250 // likewise
	// Shortest takes the best path over the overlay's own links, which no node could know.
	Shortest Routing = 249
)

var routingNames = map[Routing]string{
	Shortest: "shortest", Chord: "chord", WideChord: "wide-chord",
	Koorde: "koorde", Baton: "baton", Pancake: "pancake", Star: "star",
}

func (r Routing) String() string {
	if name, listed := routingNames[r]; listed {
		return name
	}
	return overlay.Rule(r).String()
}

// NeedsFullRing reports whether the routing is defined only where every position has a node.
func (r Routing) NeedsFullRing() bool { return r == Pancake || r == Star }

func (r Routing) isRival() bool { return r > Shortest }

// ParseRouting is the inverse of Routing.String.
func ParseRouting(name string) (Routing, error) {
	var known []string
	for _, r := range []Routing{Hybrid, Greedy, Heuristic, Shortest, Chord, WideChord, Koorde, Baton, Pancake, Star} {
		if name == r.String() {
			return r, nil
		}
		known = append(known, r.String())
	}
	return 0, fmt.Errorf("unknown routing rule %q: use one of %s", name, strings.Join(known, ", "))
}

// Check returns an ErrConfig if the ring cannot run a routing.
func (r *Ring) Check(routing Routing) error {
	switch nodes := len(r.peers); {
	case routing.NeedsFullRing() && uint64(nodes) != r.space.Size():
		return fmt.Errorf("%w: %v needs a node for each permutation, such as 5040 with 7 symbols, not %d with %d",
			ErrConfig, routing, nodes, r.space.Symbols())
	case routing == Shortest && nodes > maxSearched:
		return fmt.Errorf("%w: %v keeps every table in memory, and takes at most %d nodes", ErrConfig, routing, maxSearched)
	}
	return nil
}
