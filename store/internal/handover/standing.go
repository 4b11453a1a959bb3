package handover

import (
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/placement"
	"github.com/trans-net/transnet/store/internal/replica"
)

// A Standing says how a holding stands with the rules of placement.
type Standing struct {
	Home           overlay.ID   // of its last keys
	InPlace        bool         // with the wanted nodes, or where it is because those are full
	Lacking        []overlay.ID // the nodes that it has yet to go to
	placement.Loss              // that the failure of this node's host or zone would be
}

// Standings returns a function for one look at any number of holdings.
func (u *Upkeep) Standings() func(*replica.Copy, assign.Holding) Standing {
	p := u.newPlacer()
	return func(c *replica.Copy, h assign.Holding) (s Standing) {
		var targets []target
		targets, s.InPlace = p.targets(c, h, u.incoming)
		for _, t := range targets {
			s.Home, s.Loss = t.home, t.around.LossWith(u.ring.Self, h.Holders)
			if !p.fits(h.Assignment, t) && !u.foundNoRoom(c, t) {
				s.Lacking, s.InPlace = append(s.Lacking, list.Without(t.Wanted, h.Holders...)...), false
			}
		}
		return s
	}
}

func (u *Upkeep) foundNoRoom(c *replica.Copy, t target) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return slices.ContainsFunc(u.jobs.byCopy[c], func(j *job) bool {
		return j.noRoom && !j.failover && j.Covers(t.Interval) && slices.Equal(j.Wanted, t.Wanted)
	})
}

// Owes reports whether this node has yet to make another a holder of anything, or to see it in the ring.
func (u *Upkeep) Owes(id overlay.ID) bool {
	if !u.ring.Listed(id) || slices.Contains(u.runner.profileTable.Pending(), id) {
		return true
	}
	standing := u.Standings()
	for c, h := range u.replica.Holdings() {
		if !h.HeldBy(id) && !h.NoMajority() && slices.Contains(standing(c, h).Lacking, id) {
			return true
		}
	}
	return false
}
