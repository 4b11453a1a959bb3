package record

import (
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
)

const (
	// SessionsRemembered is the most sessions whose last write a record remembers.
	SessionsRemembered = 512
	// RevisionSize is the length of a revision.
	RevisionSize = 16

	outcomeFields = 4
)

// An Outcome is what came of one write to a key.
type Outcome struct {
	Session, ID uint64
	Term        uint64 // 0 if its condition failed
	Clock       uint64
}

// Applied reports whether the write took effect.
func (o Outcome) Applied() bool { return o.Term != 0 }

// Revision returns the revision that the write gave its key.
func (o Outcome) Revision() []byte { return storepb.Revision(o.Term, o.Clock) }

// Outcomes has the last outcome of each session that has written a key, oldest first, as outcomeFields numbers each. A
// session has one write at a time, so how long a write is remembered depends on the number of writers, not of writes.
type Outcomes []uint64

// OutcomesOf returns the outcomes of a record, which may be nil.
func OutcomesOf(r *storepb.Record) Outcomes {
	all := r.GetOutcomes()
	return all[:len(all)-len(all)%outcomeFields]
}

func (all Outcomes) index(session uint64) int {
	for i := 0; i < len(all); i += outcomeFields {
		if all[i] == session {
			return i
		}
	}
	return -1
}

// Last returns the outcome of a session's last write, if that is remembered.
func (all Outcomes) Last(session uint64) (Outcome, bool) {
	i := all.index(session)
	if i < 0 {
		return Outcome{}, false
	}
	return all.at(i), true
}

func (all Outcomes) at(i int) Outcome { return Outcome{all[i], all[i+1], all[i+2], all[i+3]} }

// ReachBack reports whether a write after the given clock would be remembered.
func (all Outcomes) ReachBack(clock uint64) bool {
	return len(all) < SessionsRemembered*outcomeFields || clock >= all.at(0).Clock
}

// Since drops outcomes from the front for as long as they are older than clock.
func (all Outcomes) Since(clock uint64) Outcomes {
	for len(all) > 0 && all.at(0).Clock < clock {
		all = all[outcomeFields:]
	}
	return all
}

// With returns a copy with o added. It replaces the same session's outcome or, if the list is full, the oldest.
func (all Outcomes) With(o Outcome) Outcomes {
	replaced := all.index(o.Session)
	if replaced < 0 && len(all) >= SessionsRemembered*outcomeFields {
		replaced = 0
	}
	last := Outcomes{o.Session, o.ID, o.Term, o.Clock}
	if replaced < 0 {
		return slices.Concat(all, last)
	}
	return slices.Concat(all[:replaced], all[replaced+outcomeFields:], last)
}

// Shows reports whether a record has the outcome of the given write.
func Shows(r *storepb.Record, w *storepb.Write) bool {
	last, known := OutcomesOf(r).Last(w.Session)
	return known && last.ID == w.Id
}
