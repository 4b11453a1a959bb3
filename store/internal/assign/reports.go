package assign

import (
	"cmp"
	"iter"
	"maps"
	"math"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
)

// A Report is what a node that takes part in a change of holders knows of the interval.
type Report struct {
	Assignments Map
	Incarnation uint64 // the node's disk knows nothing of terms up to this one
}

// Reports has the report of each node that takes part.
type Reports map[overlay.ID]Report

// assignmentsAtKey has an entry for each node that reported, which is nil if the node knows nothing of the key.
type assignmentsAtKey map[overlay.ID]*Assignment

// at returns every node's assignment for key, and where the first of them ends.
func (r Reports) at(key string) (end string, assignments assignmentsAtKey) {
	assignments = make(assignmentsAtKey, len(r))
	for id, reported := range r {
		var iv keyspace.Interval
		iv, assignments[id] = reported.Assignments.At(key)
		end = keyspace.MinEnd(end, iv.To)
	}
	return end, assignments
}

// within splits iv wherever any node's assignment changes, and yields each part's first key and assignments.
func (r Reports) within(iv keyspace.Interval) iter.Seq2[string, assignmentsAtKey] {
	return func(yield func(string, assignmentsAtKey) bool) {
		for rest, more := iv, true; more; {
			end, assignments := r.at(rest.From)
			if !yield(rest.From, assignments) {
				return
			}
			rest, more = rest.Rest(end)
		}
	}
}

// Involved returns the nodes that the assignments in iv name as having, or knowing of, its data.
func (r Reports) Involved(iv keyspace.Interval) (ids []overlay.ID) {
	for _, assignments := range r.within(iv) {
		last := assignments.lastCommit()
		for id, m := range assignments {
			if m == nil {
				continue
			}
			// A holder in another history names further holders, which may still be serving that history.
			if m.Term == last.Term || m.HeldBy(id) && (m.History != last.History || len(m.Awaited) > 0) {
				ids = list.Union(ids, m.Holders, m.Awaited)
			}
			for _, p := range m.Promises {
				if p.Term > last.Term {
					ids = list.Union(ids, p.Holders)
				}
			}
		}
	}
	return list.Without(ids, LostDisk)
}

// EarliestCommit finds the last known committed term of each key in iv, and returns the lowest of those terms.
func (r Reports) EarliestCommit(iv keyspace.Interval) uint64 {
	earliest := uint64(math.MaxUint64)
	for _, assignments := range r.within(iv) {
		earliest = min(earliest, assignments.lastCommit().Term)
	}
	return earliest
}

// Serving reports whether all of iv takes writes: its owner is steady, and so are enough other holders for a majority.
func (r Reports) Serving(iv keyspace.Interval) bool {
	for _, assignments := range r.within(iv) {
		last := assignments.lastCommit()
		steady := list.Drop(last.Holders, func(id overlay.ID) bool {
			return !assignments.committed(id, last) || !assignments[id].Steady()
		})
		if len(steady) < last.Majority() || !last.OwnedBy(steady[0]) {
			return false
		}
	}
	return true
}

func (assignments assignmentsAtKey) present(id overlay.ID) bool {
	_, reported := assignments[id]
	return reported
}

func (assignments assignmentsAtKey) ids() []overlay.ID { return slices.Sorted(maps.Keys(assignments)) }

func (assignments assignmentsAtKey) committed(id overlay.ID, term *Assignment) bool {
	return assignments[id] != nil && assignments[id].Term == term.Term
}

// lastCommit returns an assignment of the latest term that any node knows to be committed.
// A later history outranks an earlier one, even if the earlier one has reached a higher term.
func (assignments assignmentsAtKey) lastCommit() *Assignment {
	last := &Assignment{}
	for _, m := range assignments {
		if m != nil && cmp.Or(cmp.Compare(m.History, last.History), cmp.Compare(m.Term, last.Term)) > 0 {
			last = m
		}
	}
	return last
}
