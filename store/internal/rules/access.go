package rules

import (
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// Access says whether a node may serve a key, or why not.
type Access uint8

// The kinds of access.
const (
	Granted    Access = iota
	NotHeld           // the node is not a holder
	NotOwner          // the node is a holder, but not the owner
	Fenced            // a hand-over is under way, or is due
	NoMajority        // the node's last hand-over found no majority
)

// AccessOf says whether a node may start a write or a read. To complete, either still needs a majority in m's term.
func AccessOf(m *assign.Assignment, self overlay.ID) Access {
	switch {
	case !m.HeldBy(self):
		return NotHeld
	case m.NoMajority():
		return NoMajority
	case !m.OwnedBy(self):
		return NotOwner
	case !m.Steady():
		return Fenced
	}
	return Granted
}

// Stands reports whether a node is an unfenced holder in a term, and so may store its writes and confirm its reads.
func (s State) Stands(self overlay.ID, keys keyspace.Interval, term uint64) bool {
	for _, m := range s.Assignments.Within(keys) {
		if !m.HeldBy(self) || m.Term != term || len(m.Promises) > 0 {
			return false
		}
	}
	return true
}

// TakesCopy reports whether a node may be sent later versions by a holder or the driver of the given term. An owner's
// records are what readers see, so copying may change them only behind a fence.
func (s State) TakesCopy(self overlay.ID, keys keyspace.Interval, term uint64) bool {
	for _, m := range s.Assignments.Within(keys) {
		unfencedOwner := m.OwnedBy(self) && m.Term == term
		if (m.Latest() > term || unfencedOwner) && !m.Idle(self) {
			return false
		}
	}
	return true
}

// TakesExactCopy reports whether a node may lose records, or be given earlier versions, by the driver of a term.
func (s State) TakesExactCopy(self overlay.ID, keys keyspace.Interval, term uint64) bool {
	for _, m := range s.Assignments.Within(keys) {
		fenced := m.Promised(term) && m.Latest() == term
		if !fenced && !m.Idle(self) {
			return false
		}
	}
	return true
}

// FencedFor reports whether a node has a promise for a term. A source must still have the promise after the driver has
// read its records. If not, it has lost its disk meanwhile, and perhaps the only reachable copy of some write.
func (s State) FencedFor(keys keyspace.Interval, term uint64) bool {
	for _, m := range s.Assignments.Within(keys) {
		if !m.Promised(term) {
			return false
		}
	}
	return true
}

// Orphaned reports whether nothing depends on a node's records in iv: it holds none of it, and no hand-over is there.
func (s State) Orphaned(self overlay.ID, iv keyspace.Interval, now time.Time) bool {
	for _, m := range s.Assignments.Within(iv) {
		if !m.Idle(self) {
			return false
		}
	}
	_, claimed := s.Claimant(iv, now)
	return !claimed
}
