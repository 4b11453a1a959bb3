// Package assign defines the assignment, a node's record of who holds a key interval in which term, and judges from
// several nodes' assignments whether they may start a new term. It does no I/O, and has no callbacks.
package assign

import (
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
)

const (
	// Copies is how many nodes hold an interval, unless its collection asks for more or the ring has fewer.
	Copies = 3
	// MaxCopies is the most that a collection can ask for.
	MaxCopies = 7
	// MaxNodes bounds the nodes that take part in one change of holders.
	MaxNodes = 256
	// MaxPromises bounds the changes of holders that may be left unresolved on one interval.
	MaxPromises = 256
)

// An Assignment names an interval's holders in one term. On a node that is not among them it
// says where the data went. Assignments never change; a nil Assignment means that nothing is known.
type Assignment struct {
	Term    uint64
	Holders []overlay.ID // the owner first
	// Missed are the holders that the term began without. They vote on the next term, but give it no records.
	Missed   []overlay.ID
	Promises []Promise // in rising order of term
	Alone    bool      // the only holder is alone by choice, so one copy of a write is enough

	History   uint64 // the clock at which an accepted loss or an upgrade began this history, or 0
	Revised   uint64 // the clock at which records last changed other than by writes
	Watermark uint64 // tombstones with an earlier clock may have been purged
	Expired   int64  // values that expired before this clock stay expired, with or without a tombstone

	// Upgraded says that the history predates the upgrade from data formats 1 to 3, or began with that upgrade.
	Upgraded bool
	// Awaited are the nodes without which the first term after that upgrade cannot start.
	Awaited []overlay.ID

	// Suspect and Lacking need not be saved, since a restart makes every holder suspect.
	Suspect bool         // the holder is in doubt of its records, and serves nothing until a new term
	Lacking []overlay.ID // the nodes whose absence left the last hand-over without a majority
}

// A Promise fences an interval for a change of holders that may or may not have been committed.
type Promise struct {
	Term    uint64
	Holders []overlay.ID
}

// A Map holds one node's assignments for one collection.
type Map = keyspace.Map[*Assignment]

// Equal reports whether two assignments say the same.
func (m *Assignment) Equal(o *Assignment) bool {
	return m.Term == o.Term && m.Alone == o.Alone && m.Suspect == o.Suspect && m.Upgraded == o.Upgraded &&
		m.History == o.History && m.Revised == o.Revised && m.Watermark == o.Watermark && m.Expired == o.Expired &&
		slices.Equal(m.Holders, o.Holders) && slices.Equal(m.Missed, o.Missed) &&
		slices.Equal(m.Awaited, o.Awaited) && slices.Equal(m.Lacking, o.Lacking) &&
		slices.EqualFunc(m.Promises, o.Promises, func(a, b Promise) bool { return a.Term == b.Term })
}

// HeldBy reports whether id is one of the holders.
func (m *Assignment) HeldBy(id overlay.ID) bool { return m != nil && slices.Contains(m.Holders, id) }

// OwnedBy reports whether id is the holder that takes writes.
func (m *Assignment) OwnedBy(id overlay.ID) bool {
	return m != nil && len(m.Holders) > 0 && m.Holders[0] == id
}

// Active returns the holders that started the term, and so take its writes. The owner is the first.
func (m *Assignment) Active() []overlay.ID {
	if len(m.Missed) == 0 {
		return m.Holders
	}
	return list.Without(m.Holders, m.Missed...)
}

// Majority returns how many of the holders a write or a read needs.
func (m *Assignment) Majority() int { return Majority(len(m.Holders)) }

// Steady reports whether the assignment is neither in doubt nor about to change.
func (m *Assignment) Steady() bool { return !m.Suspect && len(m.Promises) == 0 }

// NoMajority reports whether the holder's last hand-over found no majority.
func (m *Assignment) NoMajority() bool { return len(m.Lacking) > 0 }

// Absentees returns the lacking nodes that may yet come back.
func (m *Assignment) Absentees() []overlay.ID { return list.Without(m.Lacking, LostDisk) }

// Latest returns the highest term that the assignment has or has promised.
func (m *Assignment) Latest() uint64 {
	switch {
	case m == nil:
		return 0
	case len(m.Promises) > 0:
		return m.Promises[len(m.Promises)-1].Term
	}
	return m.Term
}

// Promised reports whether the assignment is fenced for a term.
func (m *Assignment) Promised(term uint64) bool {
	return m != nil && slices.ContainsFunc(m.Promises, func(p Promise) bool { return p.Term == term })
}

// Idle reports whether a node has no part in the interval: it neither holds it nor is fenced there.
func (m *Assignment) Idle(id overlay.ID) bool { return m == nil || !m.HeldBy(id) && m.Steady() }

// Promise returns the assignment fenced by p, whose term must be above Latest.
func (m *Assignment) Promise(p Promise) *Assignment {
	var next Assignment
	if m != nil {
		next = *m
	}
	next.Promises = append(slices.Clone(next.Promises), p)
	// The list overflows only for a driver that overrides the assignments, which needs no earlier promise.
	next.Promises = next.Promises[max(len(next.Promises)-MaxPromises, 0):]
	return &next
}

// Release returns the assignment without the promise for a term that was given up.
func (m *Assignment) Release(term uint64) *Assignment {
	if m == nil {
		return nil
	}
	next := *m
	next.Promises = list.Drop(m.Promises, func(p Promise) bool { return p.Term == term })
	if next.Latest() == 0 {
		return nil
	}
	return &next
}

// Doubt returns the assignment with Suspect set, if self is a holder.
func (m *Assignment) Doubt(self overlay.ID) *Assignment {
	if !m.HeldBy(self) {
		return m
	}
	next := *m
	next.Suspect = true
	return &next
}

// Pointer returns the assignment without a holder's local state. A former holder keeps it to say where the data went.
func (m *Assignment) Pointer() *Assignment {
	next := *m
	next.Promises, next.Suspect, next.Lacking = nil, false, nil
	return &next
}

// A Holding is an interval with its assignment.
type Holding struct {
	keyspace.Interval
	*Assignment
}

// Sign adds the holding to a response, unless the request succeeded and its sender already knows this term.
func (h Holding) Sign(resp *storepb.Response, knownTerm uint64) *storepb.Response {
	if knownTerm != h.Term || !resp.OK() {
		resp.Assignment = h.Assignment.Proto(h.Interval)
	}
	return resp
}

// Refuse returns a refusal that names the holders.
func (h Holding) Refuse(code storepb.Code, format string, args ...any) *storepb.Response {
	return h.Sign(storepb.Refuse(code, format, args...), 0)
}
