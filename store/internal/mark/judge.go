package mark

import (
	"maps"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// Reports are the marks of the nodes that take part in a change of holders.
type Reports map[overlay.ID]Map

// A Verdict says what the nodes that reported would hold if they pooled their copies.
type Verdict struct {
	Complete bool
	Vouched  bool // by a holder that has been present all along, and so has missed nothing
	Basis    uint64
	Awaited  []overlay.ID // absent nodes that stand between the pool and completeness
	// Alone is true if a single holder would be alone by choice, not by loss.
	Alone    bool
	Declared uint64
	// Horizons are the purge horizons of those nodes that hold a copy and have one.
	Horizons map[overlay.ID]uint64
}

// Equal reports whether two verdicts say the same.
func (v Verdict) Equal(o Verdict) bool {
	return v.Complete == o.Complete && v.Vouched == o.Vouched && v.Basis == o.Basis && v.Alone == o.Alone && v.Declared == o.Declared &&
		slices.Equal(v.Awaited, o.Awaited) && maps.Equal(v.Horizons, o.Horizons)
}

// Judge returns the verdict at the start of iv, and how much of iv it holds for.
func (r Reports) Judge(iv keyspace.Interval) (keyspace.Interval, Verdict) {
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
	return ids
}

// Newest returns the latest mark for key that a holder reported, those of its holders
// that reported that term, and how far from key this stays true.
func (r Reports) Newest(key string) (end string, newest *Mark, holders []overlay.ID) {
	end, marks := r.at(key)
	if newest = newestHeld(marks); newest != nil {
		holders = slices.DeleteFunc(slices.Clone(newest.Holders), func(id overlay.ID) bool {
			return marks[id] == nil || marks[id].Term != newest.Term
		})
	}
	return end, newest, holders
}

// newestHeld prefers, of the marks of one term, one that shows trouble.
func newestHeld(marks map[overlay.ID]*Mark) (newest *Mark) {
	for id, m := range marks {
		if m.HeldBy(id) && (newest == nil || m.Term > newest.Term || m.Term == newest.Term && !m.Steady()) {
			newest = m
		}
	}
	return newest
}

// at returns every node's mark for key, and where the first of them ends.
func (r Reports) at(key string) (end string, marks map[overlay.ID]*Mark) {
	marks = make(map[overlay.ID]*Mark, len(r))
	for id, reported := range r {
		var iv keyspace.Interval
		iv, marks[id] = reported.At(key)
		end = keyspace.MinEnd(end, iv.To)
	}
	return end, marks
}

func latestBasis(marks map[overlay.ID]*Mark) uint64 {
	var basis uint64
	for _, m := range marks {
		if m != nil {
			basis = max(basis, m.Basis)
		}
	}
	return basis
}

func judge(marks map[overlay.ID]*Mark) Verdict {
	present := func(id overlay.ID) bool { _, ok := marks[id]; return ok }
	v := Verdict{Basis: latestBasis(marks), Horizons: map[overlay.ID]uint64{}}

	// Nodes of one term have the same writes, so the best informed speaks for them all.
	awaitedIn := map[uint64][]overlay.ID{}
	for id, m := range marks {
		if m == nil {
			continue
		}
		v.Declared = max(v.Declared, m.Declared)
		if m.HeldBy(id) && m.Horizon > 0 {
			v.Horizons[id] = m.Horizon
		}
		v.Vouched = v.Vouched || m.Complete() && !m.Suspect && m.Keeps(id)

		if m.Term >= v.Basis {
			awaited := slices.Clone(m.Awaited)
			if m.Basis < v.Basis {
				// A later complete term has settled what it was waiting for, but not what it took since.
				awaited = slices.DeleteFunc(awaited, func(id overlay.ID) bool { return !m.HeldBy(id) })
			}
			if others, seen := awaitedIn[m.Term]; seen {
				awaited = slices.DeleteFunc(awaited, func(id overlay.ID) bool { return !slices.Contains(others, id) })
			}
			awaitedIn[m.Term] = awaited
		}
		for _, p := range m.Promises {
			// Only one of its holders can say that a promised term never took a write.
			if p.Term > v.Basis && !slices.ContainsFunc(p.Holders, present) {
				v.Awaited = union(v.Awaited, p.Holders)
			}
		}
	}
	for _, awaited := range awaitedIn {
		v.Awaited = union(v.Awaited, awaited)
	}
	v.Awaited = slices.DeleteFunc(v.Awaited, present)

	if v.Vouched || v.Basis != 0 && len(v.Awaited) == 0 {
		v.Complete, v.Basis, v.Awaited = true, 0, nil
	}
	if newest := newestHeld(marks); newest != nil {
		nobodyLost := !slices.ContainsFunc(newest.Holders, func(id overlay.ID) bool { return !present(id) })
		v.Alone = nobodyLost && (newest.Alone || len(newest.Holders) > 1)
	}
	return v
}
