package rules

import (
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
)

// Access says whether a node may serve a key, or why not.
type Access uint8

// The kinds of access.
const (
	Granted    Access = iota
	NotHeld           // the node is not a holder
	NotOwner          // it is one, but not the first
	Fenced            // a hand-over is in the way
	Unsure            // it may have been replaced without hearing of it
	Incomplete        // it may lack writes that only absent nodes have
)

// WriteAccess says whether a node with this mark may start a write. An incomplete interval takes writes,
// unless it is strict. There this is also the rule for reads, which a majority must then confirm.
func WriteAccess(m *mark.Mark, self overlay.ID, fresh bool) Access {
	switch {
	case !m.HeldBy(self):
		return NotHeld
	case m.Outvoted:
		return Incomplete
	case !m.OwnedBy(self):
		return NotOwner
	case !fresh || m.Suspect:
		return Unsure
	case !m.Steady():
		return Fenced
	}
	return Granted
}

// ReadAccess says whether a node with this mark has every acknowledged write.
// A fence does not stop the reads of a holder that stays one whatever the outcome.
func ReadAccess(m *mark.Mark, self overlay.ID, fresh, inRing bool) Access {
	switch {
	case !m.HeldBy(self):
		return NotHeld
	case !m.Keeps(self):
		return Fenced
	case !fresh || m.Suspect:
		return Unsure
	case !inRing && len(m.Holders) > 1:
		return Unsure // the ring does not watch a node that has left it, so its fellows may go on unheard
	case !m.Complete():
		return Incomplete
	}
	return Granted
}

// TakesWrite reports whether a node may store a write of the given term: only as an unfenced holder in that term.
func (s State) TakesWrite(self overlay.ID, keys keyspace.Interval, term uint64) bool {
	for _, m := range s.Marks.Within(keys) {
		if !m.HeldBy(self) || m.Term != term || len(m.Promises) > 0 {
			return false
		}
	}
	return true
}

// Spare reports whether nothing depends on a node's records in iv: it holds none of it, and no hand-over is there.
func (s State) Spare(self overlay.ID, iv keyspace.Interval, now time.Time) bool {
	for _, m := range s.Marks.Within(iv) {
		if !m.Idle(self) {
			return false
		}
	}
	_, claimed := s.Claimant(iv, now)
	return !claimed
}
