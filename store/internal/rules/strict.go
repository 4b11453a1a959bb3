package rules

import (
	"errors"
	"fmt"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
)

// ErrTooManyPromises is how a node turns down a fence for which it would have to forget an earlier one.
var ErrTooManyPromises = errors.New("too many hand-overs were left unfinished; run accept-loss")

// An OutvotedError says that a part of a strict collection has no majority among the nodes in reach.
type OutvotedError struct {
	keyspace.Interval
	Awaited []overlay.ID
}

func (e OutvotedError) Error() string { return fmt.Sprintf("no majority without %v", e.Awaited) }

// judge applies the collection's rule to the reports so far.
func (d *Driver) judge() (keyspace.Interval, mark.Verdict) {
	if d.goal.Strict {
		return d.survey.marks.JudgeStrictly(d.goal.Interval)
	}
	return d.survey.marks.Judge(d.goal.Interval)
}

// outvoted returns an error if the verdict allows no new term.
func (d *Driver) outvoted() error {
	if d.goal.Strict && !d.verdict.Complete && !d.goal.Override.Complete {
		return OutvotedError{d.goal.Interval, d.verdict.Awaited}
	}
	return nil
}

// CopyTerm returns the term under which records of a strict collection are copied now; see State.TakesCopy.
func (d *Driver) CopyTerm() uint64 {
	if d.promise != nil {
		return d.promise.Term
	}
	return d.survey.marks.EarliestCommit(d.goal.Interval)
}

// strictTransfers gives the new holders exactly what the last ones have between them, and only behind the fence.
// Whatever else a node has may be a write that failed, and that readers have since seen to be absent.
func (d *Driver) strictTransfers() (pulls, pushes []Transfer) {
	if d.promise == nil {
		return nil, nil
	}
	sources, reports := d.verdict.Sources, d.survey.reports
	if !d.verdict.Complete {
		sources = d.survey.present() // a loss is being accepted, and anything is better than nothing
	}
	outdated := !slices.Contains(sources, d.self)
	for _, id := range sources {
		if id != d.self {
			pulls = append(pulls, Transfer{Peer: id, Reported: reports[id].Digest, Trim: outdated && len(pulls) == 0})
		}
	}
	for _, id := range d.survey.present() {
		// A node that returns after its keys were given up on sets them aside, rather than drop them.
		holds := slices.Contains(d.holders, id)
		if id != d.self && (holds || d.verdict.LossAccepted > 0) {
			trim := !slices.Contains(sources, id)
			pushes = append(pushes, Transfer{Peer: id, Reported: reports[id].Digest, Trim: trim, OnlyTrim: !holds})
		}
	}
	return pulls, pushes
}

// TakesCopy reports whether a node may have its records of a strict collection changed by a hand-over.
// term is the one that the driver has fenced it with, or else one that was committed without this node as a holder.
// So the records of a holder change only by its own term's writes, or behind a fence.
func (s State) TakesCopy(self overlay.ID, keys keyspace.Interval, term uint64) bool {
	if !s.Strict {
		return true
	}
	for _, m := range s.Marks.Within(keys) {
		behind := m.Latest() < term
		fenced := m.Latest() == term && m != nil && m.Term != term
		if !behind && !fenced && !m.Idle(self) {
			return false
		}
	}
	return true
}

// Outvote notes on a holder that its hand-over found no majority, unless its term is no longer one of those given.
func (s State) Outvote(self overlay.ID, terms []uint64, why OutvotedError) Change {
	s.Marks = s.Marks.Update(why.Interval, func(m *mark.Mark) *mark.Mark {
		if !m.HeldBy(self) || !slices.Contains(terms, m.Term) {
			return m
		}
		next := *m
		next.Suspect, next.Outvoted, next.Awaited = true, true, why.Awaited
		return &next
	})
	return Change{State: s}
}
