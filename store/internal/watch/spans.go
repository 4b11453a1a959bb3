package watch

import (
	"iter"
	"slices"
	"sort"

	"github.com/trans-net/transnet/store/internal/keyspace"
)

// A spanIndex finds the subscriptions whose intervals contain a key, without looking at most of the others.
type spanIndex struct{ byStart []slot }

type slot struct {
	keyspace.Interval
	sub   *subscription
	reach keyspace.Interval // ends at the farthest end of this slot and those before it
}

// startingBy returns how many slots start at or before a key.
func (ix *spanIndex) startingBy(key string) int {
	return sort.Search(len(ix.byStart), func(i int) bool { return ix.byStart[i].From > key })
}

func (ix *spanIndex) add(s *subscription) {
	ix.byStart = slices.Insert(ix.byStart, ix.startingBy(s.From), slot{Interval: s.Interval, sub: s})
	ix.measure()
}

func (ix *spanIndex) remove(s *subscription) {
	ix.byStart = slices.DeleteFunc(ix.byStart, func(other slot) bool { return other.sub == s })
	ix.measure()
}

func (ix *spanIndex) measure() {
	for i := range ix.byStart {
		reach := keyspace.Interval{To: ix.byStart[i].To}
		if i > 0 && ix.byStart[i-1].reach.Covers(reach) {
			reach = ix.byStart[i-1].reach
		}
		ix.byStart[i].reach = reach
	}
}

func (ix *spanIndex) at(key string) iter.Seq[*subscription] {
	return func(yield func(*subscription) bool) {
		for i := ix.startingBy(key) - 1; i >= 0 && ix.byStart[i].reach.Contains(key); i-- {
			if ix.byStart[i].Contains(key) && !yield(ix.byStart[i].sub) {
				return
			}
		}
	}
}
