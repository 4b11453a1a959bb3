package handover

import (
	"cmp"
	"context"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// cautiousBeats is how long the attempts at a job are cautious; see rules.Goal.
	cautiousBeats = 6
	// A few failures are normal, as when a node has died and not yet been declared dead.
	failuresPerWarning = 30

	busyPass = 50 * time.Millisecond
	idlePass = 5 * time.Second
	// afterSpread is long enough for the sweep to remove the orphans of the moves that a spread has cut short.
	afterSpread = 8 * time.Second
	// restPerHolding is the pause between passes for each holding, about fifty times what a pass spends on it. So passes
	// take a small part of a node's time, however many collections it has and however often they change.
	restPerHolding = 50 * time.Microsecond
	// restBeats is the pause between passes for each neighbour, since profiles come in bursts when the ring changes.
	restBeats   = 0.002
	longestRest = 500 * time.Millisecond
)

// Upkeep starts a hand-over wherever this node holds an interval that needs one.
type Upkeep struct {
	// Label names a node in the log. It may be replaced before Run.
	Label func(overlay.ID) string

	life      *task.Life
	ring      *peers.Ring
	replica   *replica.Replica
	runner    *Runner
	homeCache *peers.HomeCache
	searches  searches

	mu        sync.Mutex // taken before the lock of replica.Needs, and never held during a call
	jobs      jobList
	queued    []*job                      // due at the last pass, but with no slot free
	running   map[*job]context.CancelFunc // each function stops its job's copying
	sheds     []*job                      // planned moves that have not ended
	shedAfter time.Time

	spreadEnds  atomic.Pointer[time.Time]
	ringChanged atomic.Pointer[ringChange]

	// Only Run uses these.
	standing      overlay.Standing // at the last pass
	idle          replica.IdleBackoff
	noMajority    bool      // whether the log last said that keys have no majority
	nothingToShed time.Time // when a plan last came out empty
}

// A ringChange has the time of the last change in the ring, and the channel that signals the next.
type ringChange struct {
	at   time.Time
	next <-chan struct{}
}

// NewUpkeep returns upkeep that does nothing until Run.
func NewUpkeep(runner *Runner) *Upkeep {
	u := &Upkeep{
		Label:     overlay.ID.String,
		life:      runner.life,
		ring:      runner.ring,
		replica:   runner.replica,
		runner:    runner,
		homeCache: runner.detector.homeCache,
		searches:  searches{recent.New[search, time.Time](maxSearches)},
		running:   map[*job]context.CancelFunc{},
	}
	u.ringChanged.Store(&ringChange{time.Now(), u.ring.Changed()})
	return u
}

// Run looks for work whenever the ring or the replica changes, until the life ends.
func (u *Upkeep) Run() {
	ctx := u.life.Context()
	for ctx.Err() == nil {
		ringChanged := u.ringChanged.Load().next
		next, rest := u.pass()
		due := time.After(next)
		select {
		case <-time.After(rest):
		case <-ringChanged: // the channel stays closed, so await sees it too
		case <-ctx.Done():
		}
		for u.await(ringChanged, due) && next == idlePass && u.idle.Passes(u.replica) {
			due = time.After(idlePass)
		}
	}
}

// await returns when there may be work, and reports whether that is only because the time is up.
func (u *Upkeep) await(ringChanged <-chan struct{}, due <-chan time.Time) bool {
	select {
	case <-ringChanged:
		u.noteRingChange()
	case <-u.replica.Changed():
	case <-u.homeCache.Changed():
	case <-due:
		return true
	case <-u.life.Context().Done():
	}
	return false
}

func (u *Upkeep) newPlacer() *placer {
	profiles := u.runner.profileTable
	return &placer{ring: u.ring, homeCache: u.homeCache.Map(), profileTable: profiles, detector: u.runner.detector, pending: profiles.Pending(), gains: map[overlay.ID]int64{}}
}

func (u *Upkeep) incoming(c *replica.Copy, iv keyspace.Interval) []overlay.ID {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.jobs.incoming(c, iv)
}

// ExpectsReturn reports whether a holder is being waited for, and the layout should stay as it is.
func (u *Upkeep) ExpectsReturn() bool { return u.runner.detector.expectsAny() }

// Unsettled reports whether fill is about to change without shedding: a neighbour is being waited for, a collection is
// being spread, or a neighbour has just come or gone in a ring so large that this shifts the neighbourhoods.
func (u *Upkeep) Unsettled() bool {
	_, whole := u.ring.View().Neighbourhood()
	return u.spreading() || u.ExpectsReturn() || !whole && u.SinceRingChange() < u.ring.Beats(returnBeats)
}

func (u *Upkeep) spreading() bool {
	return time.Now().Before(*cmp.Or(u.spreadEnds.Load(), new(time.Time)))
}

func (u *Upkeep) noteRingChange() {
	u.mu.Lock()
	u.queued = nil
	u.mu.Unlock()
	u.ringChanged.Store(&ringChange{time.Now(), u.ring.Changed()})
	u.homeCache.Refresh()
}

// SinceRingChange returns for how long the node's neighbours have stayed the same.
func (u *Upkeep) SinceRingChange() time.Duration {
	if last := u.ringChanged.Load(); last.next == u.ring.Changed() {
		return time.Since(last.at)
	}
	return 0
}

// logMajority writes one line when some of this node's keys lose their majority, and one when all have it again.
func (u *Upkeep) logMajority(lacking []overlay.ID) {
	switch noMajority := len(lacking) > 0; {
	case noMajority && !u.noMajority:
		log.Warnw("some keys have no majority, and refuse requests", "lacking", list.Map(list.Without(lacking, assign.LostDisk), u.Label))
	case !noMajority && u.noMajority:
		log.Warnw("all keys have a majority again")
	}
	u.noMajority = len(lacking) > 0
}

// pass starts the hand-overs that are due. It returns the longest and the shortest wait before the next pass.
func (u *Upkeep) pass() (next, rest time.Duration) {
	if !u.ring.View().Joined || u.runner.stopping.Load() {
		return 4 * busyPass, 0
	}
	// Others may have gone on while this node was paused or taken for dead, and its view of the ring may be as old.
	standing := u.ring.Standing()
	if standing.Pauses > u.standing.Pauses || standing.Revivals > u.standing.Revivals {
		u.replica.DisputeAll()
	}
	if u.standing = standing; !standing.Fresh {
		return 4 * busyPass, 0
	}
	f := &finder{placer: u.newPlacer(), searches: u.searches, incoming: u.incoming, down: map[overlay.ID]bool{}, needs: u.replica.Needs.All()}
	overfull := u.mayShed() && len(f.pending) == 0 && f.homeCache.Local.Overfull(u.ring.Self)
	f.overfull = overfull && (time.Since(u.nothingToShed) >= replanPause || f.homeCache.Local.Fill(u.ring.Self) > halfFull)
	var lacking []overlay.ID
	obsolete := maps.Clone(f.needs) // the terms that no assignment has any more
	rest = u.ring.Beats(restBeats * float64(len(f.homeCache.Local.Nodes)))
	for c, h := range u.replica.Holdings() {
		delete(obsolete, h.Term)
		if c.Layout().Spreading() {
			u.spreadEnds.Store(new(time.Now().Add(afterSpread)))
		}
		f.examine(c, h)
		if h.NoMajority() && !c.Unpublished() {
			lacking = list.Union(lacking, h.Lacking)
		}
		rest += restPerHolding
	}
	u.logMajority(lacking)
	for term, why := range obsolete {
		u.replica.Needs.Resolve(why, term)
	}
	var sheds []*job
	if f.overfull {
		if sheds = planShedding(u.ring.Self, f.loads); len(sheds) == 0 {
			u.nothingToShed = time.Now()
		}
	}
	next = u.schedule(f.jobs(), sheds)
	if f.unplaced || f.putOff || overfull != f.overfull {
		next = min(next, 10*busyPass)
	}
	return next, min(rest, longestRest)
}
