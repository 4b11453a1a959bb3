package handover

import (
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/replica"
)

// A finder makes one pass over the holdings of a replica, and compares their assignments with where they should be.
// It never waits for the network, so no lookup holds up a failover.
type finder struct {
	*placer
	searches searches
	incoming func(*replica.Copy, keyspace.Interval) []overlay.ID

	needs map[uint64]replica.Need // by term

	down             map[overlay.ID]bool // isDown's cache
	failovers, moves []*job
	loads            []load // candidates for shedding, collected only if overfull
	overfull         bool
	unplaced         bool // some targets are not known yet
	putOff           bool // some work is not due yet
}

func (f *finder) jobs() []*job { return slices.Concat(f.failovers, f.moves) }

// isDown caches the detector's answer, since there are far fewer nodes than holdings.
func (f *finder) isDown(id overlay.ID) bool {
	down, asked := f.down[id]
	if !asked {
		down = f.detector.gone(id) || f.detector.silent(id)
		f.down[id] = down
	}
	return down
}

func (f *finder) disputed(term uint64) bool {
	return f.needs[term]&(replica.Disputed|replica.Lapsed) != 0
}

func (f *finder) examine(c *replica.Copy, h assign.Holding) {
	stamp := c.Layout().Stamp
	targets, placed := f.targets(c, h, f.incoming)
	f.unplaced = f.unplaced || !placed
	survivors := list.Drop(h.Holders, f.isDown)
	stalled := f.isDown(h.Holders[0]) || len(survivors) < h.Majority()
	rejoining := len(list.Drop(h.Missed, f.isDown)) > 0
	inDoubt := !h.Steady() || f.disputed(h.Term) || rejoining
	givenUpOn := list.Keep(h.Holders, func(id overlay.ID) bool { return f.isDown(id) && f.detector.outlook(id) == givenUp })
	newJob := func(t target) *job {
		j := &job{copy: c, target: t, stamp: stamp, terms: []uint64{h.Term}, known: h.Holders, turn: f.turnAt(h.Assignment)}
		j.quick = len(list.Without(t.Wanted, h.Active()...)) == 0
		j.noMajority, j.suspect, j.givenUp = h.NoMajority(), h.Suspect, givenUpOn
		j.search = f.searches.due(f.ring.Self, c, h, t)
		return j
	}
	allMove := placed
	for _, t := range targets {
		demanded := f.needs[h.Term]&replica.Demanded != 0
		switch inPlace := f.fits(h.Assignment, t) && len(givenUpOn) == 0; {
		case slices.ContainsFunc(t.Wanted, f.isDown), !inPlace && !demanded && f.waits(h.Assignment, t):
			f.putOff, allMove = true, false
		case !inPlace || inDoubt || f.searches.due(f.ring.Self, c, h, t) != nil:
			f.addMove(newJob(t))
		case f.overfull && len(survivors) == len(h.Holders):
			f.loads = append(f.loads, load{target: t, copy: c, term: h.Term})
		}
	}
	if stalled || inDoubt && !allMove {
		j := newJob(target{Interval: h.Interval, Wanted: survivors, around: f.homeCache.Local})
		j.failover = true
		f.failovers = append(f.failovers, j)
	}
}

// addMove adds a job, or merges it into the one for the adjacent keys, so that split assignments grow together again.
func (f *finder) addMove(j *job) {
	for _, id := range list.Without(j.Wanted, j.keys.Holders...) {
		if !slices.Contains(j.keys.Incoming, id) {
			f.gains[id] += j.keys.Bytes // so that placing the next interval allows for these bytes
		}
	}
	if len(f.moves) > 0 {
		last := f.moves[len(f.moves)-1]
		// Keys that are in doubt are not served, and must not wait for a copy of those beside them.
		adjacent := last.copy == j.copy && last.To == j.From && last.suspect == j.suspect
		if adjacent && slices.Equal(last.Wanted, j.Wanted) && list.SameSet(last.known, j.known) && last.search == nil && j.search == nil && !last.noMajority && !j.noMajority {
			last.To = j.To
			last.terms = append(last.terms, j.terms...)
			last.turn = min(last.turn, j.turn)
			last.quick = last.quick && j.quick
			return
		}
	}
	f.moves = append(f.moves, j)
}

// turnAt returns how long to leave a hand-over to other holders. Holders that are in the ring go first, in order.
func (f *finder) turnAt(m *assign.Assignment) (turn time.Duration) {
	ring, ahead := f.ring, m.Holders
	if ring.Listed(ring.Self) {
		ahead = ahead[:slices.Index(ahead, ring.Self)]
	}
	for _, id := range ahead {
		if id != ring.Self && !f.isDown(id) {
			turn += turnWait
		}
	}
	if m.Suspect || f.disputed(m.Term) {
		return turn / 3 // the other holders may see nothing wrong, and so never start
	}
	return turn
}
