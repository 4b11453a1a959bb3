package watch

import (
	"iter"
	"slices"
	"sort"

	"github.com/trans-net/transnet/store/internal/keyspace"
)

// An index finds the subscriptions whose intervals have a key, without a look at most of the others.
type index struct{ byStart []slot }

type slot struct {
	keyspace.Interval
	sub   *subscription
	reach keyspace.Interval // up to the farthest end of this slot and those before it
}

// startingBy returns how many slots start at or before a key.
func (ix *index) startingBy(key string) int {
	return sort.Search(len(ix.byStart), func(i int) bool { return ix.byStart[i].From > key })
}

func (ix *index) add(iv keyspace.Interval, s *subscription) {
	ix.byStart = slices.Insert(ix.byStart, ix.startingBy(iv.From), slot{Interval: iv, sub: s})
	ix.measure()
}

func (ix *index) remove(s *subscription) {
	ix.byStart = slices.DeleteFunc(ix.byStart, func(other slot) bool { return other.sub == s })
	ix.measure()
}

func (ix *index) measure() {
	for i := range ix.byStart {
		reach := keyspace.Interval{To: ix.byStart[i].To}
		if i > 0 && ix.byStart[i-1].reach.Covers(reach) {
			reach = ix.byStart[i-1].reach
		}
		ix.byStart[i].reach = reach
	}
}

func (ix *index) at(key string) iter.Seq[*subscription] {
	return func(yield func(*subscription) bool) {
		for i := ix.startingBy(key) - 1; i >= 0 && ix.byStart[i].reach.Contains(key); i-- {
			if ix.byStart[i].Contains(key) && !yield(ix.byStart[i].sub) {
				return
			}
		}
	}
}
