package mark

import (
	"maps"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// A Report is what a node that takes part in a change of holders knows of the interval.
type Report struct {
	Marks Map
	Birth uint64 // its disk knows nothing of terms up to this one
}

// Reports are those of all the nodes that take part.
type Reports map[overlay.ID]Report

// marksAtKey has an entry for each node that reported, which is nil if the node knows nothing of the key.
type marksAtKey map[overlay.ID]*Mark

func (marks marksAtKey) present(id overlay.ID) bool {
	_, reported := marks[id]
	return reported
}

// A Verdict says what the nodes that reported would hold if they pooled their copies.
type Verdict struct {
	Complete bool
	Vouched  bool // by a holder that has been present all along, and so has missed nothing
	Basis    uint64
	Awaited  []overlay.ID // absent nodes that stand between the pool and completeness
	// AwaitedSince is as in a Mark.
	AwaitedSince map[overlay.ID]uint64
	// Alone is true if a single holder would be alone by choice, not by loss.
	Alone        bool
	LossAccepted uint64
	// Horizons are the purge horizons of those nodes that hold a copy and have one.
	Horizons map[overlay.ID]uint64
	// In a strict collection, Voters are the last committed holders that have a vote, in their order.
	// Sources are those of them that have committed, and so have all that the term began with.
	Voters, Sources []overlay.ID
}

// Equal reports whether two verdicts say the same.
func (v Verdict) Equal(o Verdict) bool {
	return v.Complete == o.Complete && v.Vouched == o.Vouched && v.Basis == o.Basis &&
		v.Alone == o.Alone && v.LossAccepted == o.LossAccepted &&
		slices.Equal(v.Awaited, o.Awaited) && maps.Equal(v.AwaitedSince, o.AwaitedSince) &&
		maps.Equal(v.Horizons, o.Horizons) && slices.Equal(v.Voters, o.Voters) && slices.Equal(v.Sources, o.Sources)
}

// Judge returns the verdict at the start of iv, and how much of iv it holds for.
func (r Reports) Judge(iv keyspace.Interval) (keyspace.Interval, Verdict) {
	return r.judgeEach(iv, r.judge)
}

func (r Reports) judgeEach(iv keyspace.Interval, judge func(marksAtKey) Verdict) (keyspace.Interval, Verdict) {
	var verdict Verdict
	for rest, more := iv, true; more; {
		end, marks := r.at(rest.From)
		next := judge(marks)
		if rest != iv && !next.Equal(verdict) {
			return keyspace.Interval{From: iv.From, To: rest.From}, verdict
		}
		verdict = next
		rest, more = rest.Rest(end)
	}
	return iv, verdict
}

// Involved returns the nodes that the marks in iv name as having, or knowing of, its data.
func (r Reports) Involved(iv keyspace.Interval) []overlay.ID {
	var ids []overlay.ID
	for rest, more := iv, true; more; {
		end, marks := r.at(rest.From)
		basis := latestBasis(marks)
		for id, m := range marks {
			if m == nil {
				continue
			}
			// An older copy's fellows may be a rival group that still serves. An older pointer is just old.
			if m.HeldBy(id) || m.Term >= basis {
				ids = union(ids, union(m.Holders, m.Awaited))
			}
			for _, p := range m.Promises {
				ids = union(ids, p.Holders)
			}
		}
		rest, more = rest.Rest(end)
	}
	return without(ids, LostDisk)
}

// newestHeld prefers, of the marks of one term, one that shows trouble.
func newestHeld(marks marksAtKey) (newest *Mark) {
	for id, m := range marks {
		if m.HeldBy(id) && (newest == nil || m.Term > newest.Term || m.Term == newest.Term && !m.Steady()) {
			newest = m
		}
	}
	return newest
}

// at returns every node's mark for key, and where the first of them ends.
func (r Reports) at(key string) (end string, marks marksAtKey) {
	marks = make(marksAtKey, len(r))
	for id, reported := range r {
		var iv keyspace.Interval
		iv, marks[id] = reported.Marks.At(key)
		end = keyspace.MinEnd(end, iv.To)
	}
	return end, marks
}

func latestBasis(marks marksAtKey) uint64 {
	var basis uint64
	for _, m := range marks {
		if m != nil {
			basis = max(basis, m.Basis)
		}
	}
	return basis
}

// judge decides whether the pooled copies have every acknowledged write of a key. Saying so wrongly
// loses data, since the absent copies then count for nothing. There are two proofs:
//
//   - A complete holder vouches for the pool. It was never away and no promise leaves it out,
//     so no write can have been acknowledged without it.
//   - Or the marks lead back to a complete term, and nobody is missing who may have taken a write since.
//     A node that answers, but whose disk has been replaced or rolled back, is missing for good.
func (r Reports) judge(marks marksAtKey) Verdict {
	v := Verdict{Basis: latestBasis(marks), AwaitedSince: map[overlay.ID]uint64{}, Horizons: map[overlay.ID]uint64{}}
	for id, m := range marks {
		if m == nil {
			continue
		}
		v.LossAccepted = max(v.LossAccepted, m.LossAccepted)
		if m.HeldBy(id) && m.Horizon > 0 {
			v.Horizons[id] = m.Horizon
		}
		if m.Complete() && !m.Suspect && m.Keeps(id) {
			v.Vouched = true
		}
	}
	for _, id := range union(awaitedByTerms(marks, v.Basis), r.awaitedByPromises(marks, v.Basis)) {
		if !marks.present(id) {
			v.Awaited = union(v.Awaited, []overlay.ID{id})
			v.AwaitedSince[id] = marks.firstNamed(id, v.Basis)
		} else if r.forgot(marks, id, v.Basis) {
			v.Awaited = union(v.Awaited, []overlay.ID{LostDisk})
		}
	}
	if v.Vouched || v.Basis != 0 && len(v.Awaited) == 0 {
		v.Complete, v.Basis, v.Awaited, v.AwaitedSince = true, 0, nil, nil
	}

	if newest := newestHeld(marks); newest != nil {
		lost := slices.ContainsFunc(newest.Holders, func(id overlay.ID) bool { return !marks.present(id) })
		v.Alone = !lost && (newest.Alone || len(newest.Holders) > 1)
	}
	return v
}

// awaitedByTerms returns the nodes that the marks from the basis on are waiting for.
// Earlier terms do not count, since the basis was complete.
func awaitedByTerms(marks marksAtKey, basis uint64) (all []overlay.ID) {
	byTerm := map[uint64][]overlay.ID{}
	for _, m := range marks {
		if m == nil || m.Term < basis {
			continue
		}
		awaited := slices.Clone(m.Awaited)
		if m.Basis < basis {
			// The basis has what this mark was waiting for, but not what its own holders took since.
			awaited = slices.DeleteFunc(awaited, func(id overlay.ID) bool { return !m.HeldBy(id) })
		}
		// Nodes of one term have the same writes, so the best informed speaks for them all.
		if others, seen := byTerm[m.Term]; seen {
			awaited = slices.DeleteFunc(awaited, func(id overlay.ID) bool { return !slices.Contains(others, id) })
		}
		byTerm[m.Term] = awaited
	}
	for _, awaited := range byTerm {
		all = union(all, awaited)
	}
	return all
}

// awaitedByPromises returns the holders of promised terms that may have been committed unseen.
// Only one of its holders can say that such a term never took a write.
func (r Reports) awaitedByPromises(marks marksAtKey, basis uint64) (all []overlay.ID) {
	for _, m := range marks {
		if m == nil {
			continue
		}
		for _, p := range m.Promises {
			canTell := func(id overlay.ID) bool { return marks.present(id) && r[id].Birth < p.Term }
			if p.Term > basis && !slices.ContainsFunc(p.Holders, canTell) {
				all = union(all, p.Holders)
			}
		}
	}
	return all
}
