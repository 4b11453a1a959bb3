package overlay

import (
	"fmt"
	"slices"
	"time"
)

// Rule chooses the next hop of a lookup.
type Rule uint8

const (
	// Hybrid lengthens the prefix shared with the target while it can, and then closes the distance. Among peers so
	// close to the target that they should list its owner, it prefers the shortest round trip.
	Hybrid Rule = iota
	// Greedy takes the link nearest the target, and corrects a symbol rather than walk the ring.
	Greedy
	// Heuristic corrects the leftmost wrong symbol. It makes three attempts, and may fail.
	Heuristic
)

var ruleNames = []string{Hybrid: "hybrid", Greedy: "greedy", Heuristic: "heuristic"}

func (r Rule) String() string {
	if int(r) < len(ruleNames) {
		return ruleNames[r]
	}
	return fmt.Sprintf("Rule(%d)", uint8(r))
}

// ParseRule is the inverse of Rule.String.
func ParseRule(name string) (Rule, error) {
	if i := slices.Index(ruleNames, name); i >= 0 {
		return Rule(i), nil
	}
	return 0, fmt.Errorf("unknown routing rule %q: use hybrid, greedy or heuristic", name)
}

const heuristicAttempts = 3

// Search is the state that a lookup carries from node to node.
type Search struct {
	Target Position
	Rule   Rule
	// Path holds the nodes so far, ending with the one that is choosing.
	Path []ID
	// Stage starts at 0 and belongs to the rule. Hybrid sets it once the prefix
	// stops growing, Greedy keeps the prefix length won by its last jump, and
	// Heuristic counts failed attempts.
	Stage uint8
}

// Next chooses the search's next hop, skipping the peers for which down is true. It returns Self if this node is the
// first live one at or after the target, and false if the search has failed.
func (v *View) Next(s *Search, down func(ID) bool) (Peer, bool) {
	owner, known := v.listedOwner(s.Target, down)
	switch {
	case known && owner == v.Self:
		return owner, true
	case len(s.Path) > MaxHops || len(v.table) == 0:
		return Peer{}, false
	case known:
		return owner, true
	}

	usable := func(l *Link) bool { return !slices.Contains(s.Path, l.ID) && !down(l.ID) }
	// Distance grows and the shared prefix shrinks on both sides of the target,
	// so only the nearest usable entry on each side is worth comparing.
	at := v.ceiling(s.Target)
	after, before := v.scan(at, 1, usable), v.scan(at-1, -1, usable)
	switch {
	case after == nil:
		return Peer{}, false
	case after.Owns(s.Target):
		return after.Peer, true
	}
	near, far := after, before
	if v.distance(before, s.Target) < v.distance(after, s.Target) {
		near, far = before, after
	}
	switch s.Rule {
	case Greedy:
		return v.greedy(s, near, far), true
	case Heuristic:
		l := v.correctingLink(s.Target)
		if l == nil || down(l.ID) {
			l, _ = v.longestPrefix(near, far, s.Target)
		}
		return v.heuristic(s, l, usable)
	default:
		next := v.hybrid(s, near, far)
		if l := v.shortcut(s.Target, at, v.RoundTrip(next.ID), usable); l != nil {
			next, s.Stage = l.Peer, 1
		}
		return next, true
	}
}

// listedOwner returns the first node that is up at or after pos, if the neighbour lists tell.
func (v *View) listedOwner(pos Position, down func(ID) bool) (Peer, bool) {
	first := v.locate(pos)
	if first < 0 {
		// Of the farthest predecessor's interval, only its own position is known.
		if len(v.arc) == 0 || v.arc[0].Position != pos {
			return Peer{}, false
		}
		first = 0
	}
	end := len(v.arc)
	if v.whole {
		end += first
	}
	for i := first; i < end; i++ {
		if p := v.arc[i%len(v.arc)].Peer; p == v.Self || !down(p.ID) {
			return p, true
		}
	}
	return Peer{}, false
}

// scan returns the first usable entry of table from index start, in the direction of step.
func (v *View) scan(start, step int, usable func(*Link) bool) *Link {
	n := len(v.table)
	for i := range n {
		if l := &v.table[(start+i*step+n)%n]; usable(l) {
			return l
		}
	}
	return nil
}

// distance is how far pos lies from the nearer end of an interval that does not hold it.
func (v *View) distance(l *Link, pos Position) uint64 {
	return min(v.space.clockwise(l.Position, pos), v.space.clockwise(pos, l.Predecessor.Position)+1)
}

// longestPrefix returns the link that shares more leading symbols with pos, and their number.
func (v *View) longestPrefix(near, far *Link, pos Position) (*Link, int) {
	nearPrefix, farPrefix := v.space.SharedPrefix(near.Position, pos), v.space.SharedPrefix(far.Position, pos)
	if farPrefix > nearPrefix {
		return far, farPrefix
	}
	return near, nearPrefix
}

func (v *View) hybrid(s *Search, near, far *Link) Peer {
	if s.Stage == 0 {
		if best, prefix := v.longestPrefix(near, far, s.Target); prefix > v.space.SharedPrefix(v.Self.Position, s.Target) {
			return best.Peer
		}
		s.Stage = 1
	}
	return near.Peer
}

// shortcut returns the quickest of the peers that stand so close to the target that they should list its owner, if it
// is clearly quicker than the usual hop. at is the target's index in the table.
func (v *View) shortcut(target Position, at int, usual time.Duration, usable func(*Link) bool) (quickest *Link) {
	if clearlyBelow(usual) <= 0 {
		return nil
	}
	span := v.space.clockwise(v.arc[0].Position, v.arc[len(v.arc)-1].Position)
	reach := min(span/3, v.distance(&Link{v.Self, v.Self}, target)-1)
	least := clearlyBelow(usual)
	for _, step := range [...]int{1, -1} {
		for steps := range len(v.table) {
			i := (at + min(step, 0) + steps*step + len(v.table)) % len(v.table)
			if v.distance(&v.table[i], target) > reach {
				break
			}
			if trip := v.trips[i]; trip > 0 && trip < least && usable(&v.table[i]) {
				quickest, least = &v.table[i], trip
			}
		}
	}
	return quickest
}

// greedy takes the nearest link, unless that is only a step along the ring and the other side of the target offers a
// longer prefix than any jump so far. After a jump it keeps that prefix for as long as doing so brings it nearer.
func (v *View) greedy(s *Search, near, far *Link) Peer {
	own := v.space.SharedPrefix(v.Self.Position, s.Target)
	nearPrefix := v.space.SharedPrefix(near.Position, s.Target)
	farPrefix := v.space.SharedPrefix(far.Position, s.Target)
	won := int(s.Stage)

	walking := slices.Contains(v.Successors, near.Peer) || slices.Contains(v.Predecessors, near.Peer)
	if walking && farPrefix > max(own, nearPrefix, won) {
		s.Stage = uint8(farPrefix)
		return far.Peer
	}
	self := Link{v.Self, v.Self}
	if nearPrefix < won && farPrefix >= won && v.distance(far, s.Target) < v.distance(&self, s.Target) {
		return far.Peer
	}
	return near.Peer
}

// correctingLink returns the owner of the transposition that corrects the
// leftmost symbol to differ from pos, or nil if that is Self or not yet known.
func (v *View) correctingLink(pos Position) *Link {
	corrected := v.space.correct(v.Self.Position, pos)
	if l := &v.table[v.ceiling(corrected)]; l.Owns(corrected) {
		return l
	}
	return nil
}

// heuristic follows the correcting link. An attempt fails when that link is down or already on the path, and the next
// attempt starts from a random link.
func (v *View) heuristic(s *Search, correcting *Link, usable func(*Link) bool) (Peer, bool) {
	if usable(correcting) {
		return correcting.Peer, true
	}
	if s.Stage >= heuristicAttempts-1 {
		return Peer{}, false
	}
	s.Stage++
	random := mix(mix(uint64(s.Target)+uint64(s.Stage)) + uint64(v.Self.Position))
	return v.scan(int(random%uint64(len(v.table))), 1, usable).Peer, true
}

// mix scrambles x with the finaliser of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
