package placement

import (
	"cmp"
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/list"
)

// ordered returns holders in ring order, but for the owner, which comes first. Of those that reach a majority about as
// soon as any, it is the first that is about as near to all as any, since requests come from where the holders are.
// A present owner is held to a wider bound for the first, so that a link that comes and goes does not change it.
func (s *search) ordered(holders []int) []overlay.ID {
	slices.SortFunc(holders, s.clockwise)
	ids := list.Map(holders, func(i int) overlay.ID { return s.Nodes[i].ID })
	if s.pinned || s.RoundTrip == nil || len(ids) < 3 {
		return ids
	}
	reaches := list.Map(ids, func(id overlay.ID) reach { return s.reachOf(id, ids) })
	soonest := slices.MinFunc(reaches, func(a, b reach) int { return cmp.Compare(a.majority, b.majority) }).majority
	reaches = list.Keep(reaches, func(r reach) bool {
		if len(s.Holders) > 0 && r.of == s.Holders[0] {
			return r.majority <= soonest+3*soonest/4+25*time.Millisecond
		}
		return r.majority <= soonest+soonest/4+15*time.Millisecond
	})
	nearest := slices.MinFunc(reaches, func(a, b reach) int { return cmp.Compare(a.total, b.total) }).total
	bound := max(nearest+nearest/10, nearest+15*time.Millisecond)
	owner := reaches[slices.IndexFunc(reaches, func(r reach) bool { return r.total <= bound })].of
	return append([]overlay.ID{owner}, list.Without(ids, owner)...)
}

// A reach is how far a holder is from the others: from the rest of a majority, and from all of them added up.
type reach struct {
	of              overlay.ID
	majority, total time.Duration
}

func (s *search) reachOf(owner overlay.ID, holders []overlay.ID) reach {
	trips := list.Map(list.Without(holders, owner), func(id overlay.ID) time.Duration { return s.RoundTrip(owner, id) })
	slices.Sort(trips)
	r := reach{of: owner, majority: trips[len(holders)/2-1]}
	for _, trip := range trips {
		r.total += trip
	}
	return r
}
