package mark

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
	Marks Map
	Birth uint64 // its disk knows nothing of terms up to this one
}

// Reports are those of all the nodes that take part.
type Reports map[overlay.ID]Report

// marksAtKey has an entry for each node that reported, which is nil if the node knows nothing of the key.
type marksAtKey map[overlay.ID]*Mark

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

// within yields where each stretch of iv starts in which no node's mark changes, with those marks.
func (r Reports) within(iv keyspace.Interval) iter.Seq2[string, marksAtKey] {
	return func(yield func(string, marksAtKey) bool) {
		for rest, more := iv, true; more; {
			end, marks := r.at(rest.From)
			if !yield(rest.From, marks) {
				return
			}
			rest, more = rest.Rest(end)
		}
	}
}

// Involved returns the nodes that the marks in iv name as having, or knowing of, its data.
func (r Reports) Involved(iv keyspace.Interval) (ids []overlay.ID) {
	for _, marks := range r.within(iv) {
		last := marks.lastCommit()
		for id, m := range marks {
			if m == nil {
				continue
			}
			// The fellows of a holder in another history may still be serving it.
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

// EarliestCommit returns the least, over the keys of iv, of the last term that is known to be committed.
func (r Reports) EarliestCommit(iv keyspace.Interval) uint64 {
	earliest := uint64(math.MaxUint64)
	for _, marks := range r.within(iv) {
		earliest = min(earliest, marks.lastCommit().Term)
	}
	return earliest
}

// Serving reports whether all of iv takes writes: its owner is steady, and so are enough fellows for a majority.
func (r Reports) Serving(iv keyspace.Interval) bool {
	for _, marks := range r.within(iv) {
		last := marks.lastCommit()
		steady := list.Drop(last.Holders, func(id overlay.ID) bool {
			return !marks.committed(id, last) || !marks[id].Steady()
		})
		if len(steady) < last.Majority() || !last.OwnedBy(steady[0]) {
			return false
		}
	}
	return true
}

func (marks marksAtKey) present(id overlay.ID) bool {
	_, reported := marks[id]
	return reported
}

// ids returns the nodes that reported, in order.
func (marks marksAtKey) ids() []overlay.ID { return slices.Sorted(maps.Keys(marks)) }

func (marks marksAtKey) committed(id overlay.ID, term *Mark) bool {
	return marks[id] != nil && marks[id].Term == term.Term
}

// lastCommit returns a mark of the latest term that any node knows to be committed.
// A later history outranks an earlier one, even if that has gone on.
func (marks marksAtKey) lastCommit() *Mark {
	last := &Mark{}
	for _, m := range marks {
		if m != nil && cmp.Or(cmp.Compare(m.History, last.History), cmp.Compare(m.Term, last.Term)) > 0 {
			last = m
		}
	}
	return last
}
