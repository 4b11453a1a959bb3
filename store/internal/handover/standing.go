package handover

import (
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/placement"
	"github.com/trans-net/transnet/store/internal/replica"
)

// A Standing says how far a holding meets the rules of placement.
type Standing struct {
	Home           overlay.ID   // the home of the holding's last keys
	InPlace        bool         // the holders are the wanted nodes, or the wanted nodes have no room
	Lacking        []overlay.ID // the wanted nodes that are not holders yet
	placement.Loss              // what the failure of this node's host or zone would cost
}

// Standings returns a function that gives the standing of any holding, from one view of the ring.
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

// HandOverPending reports whether this node has yet to hand an interval to a node, or knows too little of it to tell.
func (u *Upkeep) HandOverPending(id overlay.ID) bool {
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
