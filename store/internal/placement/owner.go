package placement

import (
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/list"
)

// ordered returns holders in ring order, but for the owner, which comes first. That is the first of those that reach
// a majority about as soon as any. A present owner is held to a wider bound, so that noise does not change it.
func (s *search) ordered(holders []int) []overlay.ID {
	slices.SortFunc(holders, s.clockwise)
	ids := list.Map(holders, func(i int) overlay.ID { return s.Nodes[i].ID })
	if s.pinned || s.RoundTrip == nil || len(ids) < 3 {
		return ids
	}
	delays := list.Map(ids, func(id overlay.ID) time.Duration { return s.majorityDelay(id, ids) })
	least := slices.Min(delays)
	for i, id := range ids {
		bound := least + least/4 + 15*time.Millisecond
		if len(s.Holders) > 0 && id == s.Holders[0] {
			bound = least + 3*least/4 + 25*time.Millisecond
		}
		if delays[i] <= bound {
			return slices.Concat(ids[i:i+1], ids[:i], ids[i+1:])
		}
	}
	return ids
}

// majorityDelay returns how long an owner would wait for the rest of a majority.
func (s *search) majorityDelay(owner overlay.ID, holders []overlay.ID) time.Duration {
	trips := list.Map(list.Without(holders, owner), func(id overlay.ID) time.Duration { return s.RoundTrip(owner, id) })
	slices.Sort(trips)
	return trips[len(holders)/2-1]
}
