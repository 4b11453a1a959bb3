package sim

import (
	"fmt"

	"github.com/trans-net/transnet/overlay"
)

// Routing is one of the overlay's rules, or Chord to compare them with.
type Routing uint8

// Routing(rule) converts any overlay.Rule.
const (
	Hybrid            = Routing(overlay.Hybrid)
	Greedy            = Routing(overlay.Greedy)
	Heuristic         = Routing(overlay.Heuristic)
	Chord     Routing = 255
)

func (r Routing) String() string {
	if r == Chord {
		return "chord"
	}
	return overlay.Rule(r).String()
}

// ParseRouting is the inverse of Routing.String.
func ParseRouting(name string) (Routing, error) {
	if name == Chord.String() {
		return Chord, nil
	}
	rule, err := overlay.ParseRule(name)
	if err != nil {
		return 0, fmt.Errorf("unknown routing rule %q: use hybrid, greedy, heuristic or chord", name)
	}
	return Routing(rule), nil
}

// Trace follows one lookup of pos. It returns the nodes visited, the asker
// first, and whether the last is the first live node at or after pos. An asker
// that is dead or not in the ring visits none.
func (r *Ring) Trace(asker overlay.ID, pos overlay.Position, routing Routing) (path []overlay.Peer, reached bool) {
	i, ok := r.index(asker)
	if !ok || r.dead[asker] {
		return nil, false
	}
	pos %= overlay.Position(r.space.Size())
	search := overlay.Search{Target: pos, Rule: overlay.Rule(routing), Path: make([]overlay.ID, 0, 8)}
	path = make([]overlay.Peer, 0, 8)
	for at := r.peers[i]; ; {
		path, search.Path = append(path, at), append(search.Path, at.ID)
		var next overlay.Peer
		if routing == Chord {
			next, ok = r.chordNext(at, pos)
		} else {
			next, ok = r.View(at.ID).Next(&search, r.Dead)
		}
		if !ok || next == at {
			return path, ok && at == r.Owner(pos)
		}
		at = next
	}
}
