package handover

import (
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
)

// A finder makes one pass over the holdings of a replica, and compares their marks with where the ring wants them.
// It never waits for the network, so no lookup holds up a fail-over.
type finder struct {
	ring  *peers.Ring
	atlas *peers.Atlas
	vigil *vigil

	disputed, demanded map[uint64]bool // by term
	purgeHorizon       uint64
	sinceRingChange    time.Duration

	gone            map[overlay.ID]bool // what knownGone has found
	regroups, moves []*job
	unplaced        bool // some targets are not known yet
	putOff          bool // some work is not due yet
}

// jobs returns what was found, with the regroups first.
func (f *finder) jobs() []*job { return slices.Concat(f.regroups, f.moves) }

// knownGone asks the ring once for each node, of which there are far fewer than holdings.
func (f *finder) knownGone(id overlay.ID) bool {
	gone, asked := f.gone[id]
	if !asked {
		gone = f.ring.KnownGone(id)
		f.gone[id] = gone
	}
	return gone
}

func (f *finder) examine(c *replica.Copy, h mark.Holding) {
	l := c.Layout()
	targets, placed := f.atlas.Targets(l, h.Interval)
	f.unplaced = f.unplaced || !placed
	survivors := slices.DeleteFunc(slices.Clone(h.Holders), f.knownGone)
	bereft := len(survivors) < len(h.Holders)
	inDoubt := !h.Steady() || f.disputed[h.Term]
	purgeDue := h.OwnedBy(f.ring.Self) && h.MayPurge(f.purgeHorizon)
	newJob := func(t peers.Target) *job {
		turn := f.turnAt(h.Mark)
		addsHolder := slices.ContainsFunc(t.Wanted, func(id overlay.ID) bool { return !h.HeldBy(id) })
		j := &job{copy: c, Target: t, stamp: l.Stamp, terms: []uint64{h.Term}, turn: turn}
		j.quick, j.outvoted = !addsHolder, h.Outvoted
		return j
	}

	allMove := placed
	for _, t := range targets {
		switch inPlace := slices.Equal(t.Wanted, h.Holders); {
		case !inPlace && f.waits(l, h, t):
			f.putOff, allMove = true, false
		case !inPlace || inDoubt || purgeDue:
			f.addMove(newJob(t))
		}
	}
	if bereft || inDoubt && !allMove {
		j := newJob(peers.Target{Interval: h.Interval, Wanted: survivors})
		j.regroup = true
		f.regroups = append(f.regroups, j)
	}
}

// waits reports whether a holding stays where it is for now, though the ring wants it elsewhere.
func (f *finder) waits(l *layout.Layout, h mark.Holding, t peers.Target) bool {
	if len(h.Holders) == 1 && !h.Alone {
		// It may be this node that was away, and it may not have met its fellows again yet.
		return f.sinceRingChange < f.ring.Beats(calmBeats)
	}
	// A holder that was declared dead is for a regroup to leave out. It may answer that, and be listed again shortly.
	missing := func(id overlay.ID) bool { return f.knownGone(id) && slices.Contains(f.ring.Missing(), id) }
	if f.sinceRingChange < f.ring.Beats(returnBeats) && slices.ContainsFunc(h.Holders, missing) {
		return true
	}
	// The only change would be to add the node that has moved up in the place of one that is missing.
	substitutes := len(t.Wanted) == mark.Copies && slices.Equal(t.Wanted[:mark.Copies-1], h.Holders)
	awaited := !f.demanded[h.Term] && f.vigil.awaits(l, h.Absence)
	return substitutes && awaited && f.ring.WouldHold(h.Absence.Node, l, t)
}

// addMove joins neighbouring jobs, so that marks grow together again.
func (f *finder) addMove(j *job) {
	if len(f.moves) > 0 {
		last := f.moves[len(f.moves)-1]
		adjacent := last.copy == j.copy && last.To == j.From
		if adjacent && slices.Equal(last.Wanted, j.Wanted) && !last.outvoted && !j.outvoted {
			last.To = j.To
			last.terms = append(last.terms, j.terms...)
			last.turn = min(last.turn, j.turn)
			last.quick = last.quick && j.quick
			return
		}
	}
	f.moves = append(f.moves, j)
}

// turnAt returns how long to leave a hand-over to other holders. Those in the ring go first, in order.
func (f *finder) turnAt(m *mark.Mark) (turn time.Duration) {
	ring, ahead := f.ring, m.Holders
	if ring.Listed(ring.Self) {
		ahead = ahead[:slices.Index(ahead, ring.Self)]
	}
	for _, id := range ahead {
		if id != ring.Self && !f.knownGone(id) {
			turn += turnWait
		}
	}
	if m.Suspect || f.disputed[m.Term] {
		return turn / 3 // the others may see nothing wrong
	}
	return turn
}
