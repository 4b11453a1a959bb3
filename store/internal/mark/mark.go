// Package mark holds what a node knows of who holds a key interval, and judges from
// several nodes' marks whether the interval is complete. It does no I/O.
package mark

import (
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

const (
	// Copies is how many nodes hold an interval in a ring that large.
	Copies = 3
	// MaxNodes bounds the nodes that take part in one change of holders.
	MaxNodes = 256
	// MaxPromises bounds the changes of holders that may be left unresolved on one interval.
	MaxPromises = 8
	// MaxStrictPromises is far higher, since a strict collection cannot forget one to make room.
	MaxStrictPromises = 256
)

// A Mark names an interval's holders in one term. On a node that is not among them it
// says where the data went. Marks never change; a nil Mark means that nothing is known.
type Mark struct {
	Term         uint64
	Holders      []overlay.ID // the owner first
	Basis        uint64       // the latest term in which the interval was complete, or 0
	Awaited      []overlay.ID // nodes that may know of writes that this copy lacks
	Horizon      uint64       // tombstones with an earlier clock have been purged
	LossAccepted uint64       // the clock at which a loss was last accepted
	Alone        bool         // one copy is enough
	Suspect      bool         // the holder may have been replaced without hearing of it
	Outvoted     bool         // it is suspect, and its last hand-over found no majority; not kept on disk
	Promises     []Promise    // in rising order of term
	// AwaitedSince has the earliest term for whose writes each node is awaited. Without an entry it is Term.
	AwaitedSince map[overlay.ID]uint64
	Absence      Absence
}

// An Absence names a holder that was left out because it had gone missing, and has not been replaced.
// It only tells the others how long to put off repair. The zero value names nobody.
type Absence struct {
	Node  overlay.ID
	Since uint64 // a clock, as in a version
}

// Within reports whether a node has been absent for less than a limit. A clock that was set back counts as time passed.
func (a Absence) Within(limit time.Duration, clock uint64) bool {
	return a.Node != "" && time.Duration(clock-a.Since).Abs() < limit
}

// A Promise fences an interval for a change of holders that may or may not have been committed.
type Promise struct {
	Term    uint64
	Holders []overlay.ID
}

// A Map holds one node's marks for one collection.
type Map = keyspace.Map[*Mark]

// Equal reports whether two marks say the same.
func (m *Mark) Equal(o *Mark) bool {
	return m.Term == o.Term && m.Basis == o.Basis &&
		m.Horizon == o.Horizon && m.LossAccepted == o.LossAccepted &&
		m.Alone == o.Alone && m.Suspect == o.Suspect && m.Outvoted == o.Outvoted &&
		slices.Equal(m.Holders, o.Holders) && slices.Equal(m.Awaited, o.Awaited) &&
		slices.EqualFunc(m.Promises, o.Promises, func(a, b Promise) bool { return a.Term == b.Term })
}

// HeldBy reports whether id is one of the holders.
func (m *Mark) HeldBy(id overlay.ID) bool { return m != nil && slices.Contains(m.Holders, id) }

// OwnedBy reports whether id is the holder that takes writes.
func (m *Mark) OwnedBy(id overlay.ID) bool {
	return m != nil && len(m.Holders) > 0 && m.Holders[0] == id
}

// Complete reports whether a holder with this mark has every write acknowledged in its term or before.
func (m *Mark) Complete() bool { return m.Basis != 0 && len(m.Awaited) == 0 }

// MayPurge reports whether the horizon may be raised to the given clock. After an accepted loss it may not
// for a full period, or what a returning holder brings back would pass for having been deleted.
func (m *Mark) MayPurge(horizon uint64) bool {
	return m.Complete() && horizon > max(m.Horizon, m.LossAccepted)
}

// Steady reports whether the mark is neither in doubt nor about to change.
func (m *Mark) Steady() bool { return !m.Suspect && len(m.Promises) == 0 }

// Keeps reports whether id is a holder whatever becomes of the promises, and so misses no write.
func (m *Mark) Keeps(id overlay.ID) bool {
	leavesOut := func(p Promise) bool { return !slices.Contains(p.Holders, id) }
	return m.HeldBy(id) && !slices.ContainsFunc(m.Promises, leavesOut)
}

// Latest returns the highest term that the mark has or has promised.
func (m *Mark) Latest() uint64 {
	switch {
	case m == nil:
		return 0
	case len(m.Promises) > 0:
		return m.Promises[len(m.Promises)-1].Term
	}
	return m.Term
}

// Promised reports whether the mark is fenced for a term.
func (m *Mark) Promised(term uint64) bool {
	return m != nil && slices.ContainsFunc(m.Promises, func(p Promise) bool { return p.Term == term })
}

// Idle reports whether a node has no part in the interval: it neither holds it nor is fenced there.
func (m *Mark) Idle(id overlay.ID) bool { return m == nil || !m.HeldBy(id) && m.Steady() }

// Promise returns the mark fenced by p, whose term must be above Latest. It keeps so many promises at most.
func (m *Mark) Promise(p Promise, most int) *Mark {
	var next Mark
	if m != nil {
		next = *m
	}
	next.Promises = append(slices.Clone(next.Promises), p)
	if len(next.Promises) > most {
		next.Promises = slices.Delete(next.Promises, 1, 2)
	}
	return &next
}

// Release returns the mark without the promise for a term that was given up.
func (m *Mark) Release(term uint64) *Mark {
	if m == nil {
		return nil
	}
	next := *m
	next.Promises = slices.DeleteFunc(slices.Clone(m.Promises), func(p Promise) bool { return p.Term == term })
	if next.Latest() == 0 {
		return nil
	}
	return &next
}

// Doubt returns the mark of a holder that may have been replaced. If it was away,
// by a restart, a long pause or a death verdict, only its fellow holders can say what it missed.
func (m *Mark) Doubt(self overlay.ID, away bool) *Mark {
	if !m.HeldBy(self) {
		return m
	}
	next := *m
	next.Suspect = true
	if away {
		next.Awaited = without(union(m.Awaited, m.Holders), self)
	}
	return &next
}

// HandedTo returns the mark of a node that is not among next's holders: a pointer to them.
func (m *Mark) HandedTo(self overlay.ID, next *Mark) *Mark {
	named := slices.ContainsFunc(m.Promises, func(p Promise) bool { return slices.Contains(p.Holders, self) })
	if m.Term == 0 && !named {
		return nil // nobody will ask a node that no term has had as a holder
	}
	return &Mark{
		Term:         next.Term,
		Holders:      next.Holders,
		Basis:        next.Basis,
		Awaited:      union(next.Awaited, next.Holders),
		AwaitedSince: next.AwaitedSince,
		LossAccepted: next.LossAccepted,
	}
}

func union(a, b []overlay.ID) []overlay.ID {
	all := slices.Concat(a, b)
	slices.Sort(all)
	return slices.Compact(all)
}

func without(ids []overlay.ID, id overlay.ID) []overlay.ID {
	return slices.DeleteFunc(ids, func(other overlay.ID) bool { return other == id })
}
