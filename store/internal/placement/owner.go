package placement

import (
	"cmp"
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/list"
)

// ordered returns the holders in ring order, but with the owner first. The owner is the first holder that reaches a
// majority about as soon as any, and is about as near to all the others as any, since requests come from where the
// holders are. The present owner gets a wider bound on the first test, so that a flaky link does not change the owner.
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

// A reach has a holder's round trip to the last holder that its majority needs, and the sum of all its round trips.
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
