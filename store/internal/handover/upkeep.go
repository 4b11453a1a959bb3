package handover

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/placement"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// cautiousBeats is how long the attempts at a job are cautious; see rules.Goal.
	cautiousBeats = 6
	// A few failures are normal, as when a node has died and not yet been declared dead.
	failuresPerWarning = 30

	busyPass = 50 * time.Millisecond
	idlePass = 5 * time.Second
	// afterSpread is time enough for what is left of the moves that a spread has cut short to be swept away.
	afterSpread = 8 * time.Second
	// restPerHolding is some fifty times what a pass spends on one. So passes take a small part of
	// a node's time, however many collections it has and however often one of them changes.
	restPerHolding = 50 * time.Microsecond
	longestRest    = 500 * time.Millisecond
)

// Upkeep starts a hand-over wherever this node holds an interval that needs one.
type Upkeep struct {
	life     *task.Life
	ring     *peers.Ring
	replica  *replica.Replica
	runner   *Runner
	atlas    *peers.Atlas
	searches searches

	mu        sync.Mutex // comes before the locks of the replica's disputes, and is never held during a call
	jobs      jobList
	queued    []*job                      // due at the last pass, but with no slot free
	running   map[*job]context.CancelFunc // which says that the job is no longer wanted
	sheds     []*job                      // that have been planned, and have not ended
	shedAfter time.Time

	spreadEnds  atomic.Pointer[time.Time]
	ringChanged atomic.Pointer[time.Time]
	standing    overlay.Standing // at the last pass; only Run uses it
}

// NewUpkeep returns upkeep that does nothing until Run.
func NewUpkeep(runner *Runner) *Upkeep {
	u := &Upkeep{
		life:     runner.life,
		ring:     runner.ring,
		replica:  runner.replica,
		runner:   runner,
		atlas:    runner.vigil.atlas,
		searches: searches{recent.New[search, time.Time](maxSearches)},
		running:  map[*job]context.CancelFunc{},
	}
	u.ringChanged.Store(new(time.Now()))
	return u
}

// Run looks for work whenever the ring or the replica changes, until the life ends.
func (u *Upkeep) Run() {
	ctx := u.life.Context()
	ringChanged := u.ring.Changed()
	for ctx.Err() == nil {
		next, rest := u.pass()
		due := time.After(next)
		select {
		case <-time.After(rest):
		case <-ringChanged: // which stays closed for the wait below
		case <-ctx.Done():
		}
		select {
		case <-ringChanged:
			ringChanged = u.ring.Changed()
			u.noteRingChange()
		case <-u.replica.Changed():
		case <-u.atlas.Changed():
		case <-due:
		case <-ctx.Done():
		}
	}
}

func (u *Upkeep) newPlacer() *placer {
	d := u.runner.directory
	return &placer{ring: u.ring, atlas: u.atlas.Map(), directory: d, vigil: u.runner.vigil, pending: d.Pending(), gains: map[overlay.ID]int64{}}
}

func (u *Upkeep) incoming(c *replica.Copy, iv keyspace.Interval) []overlay.ID {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.jobs.incoming(c, iv)
}

// A Standing says how a holding stands with the rules of placement.
type Standing struct {
	Home           overlay.ID   // of its last keys
	InPlace        bool         // with the wanted nodes, or where it is because those are full
	Lacking        []overlay.ID // the nodes that it has yet to go to
	placement.Loss              // that the failure of this node's host or zone would be
}

// Standings returns a function for one look at any number of holdings.
func (u *Upkeep) Standings() func(*replica.Copy, mark.Holding) Standing {
	p := u.newPlacer()
	return func(c *replica.Copy, h mark.Holding) (s Standing) {
		var targets []target
		targets, s.InPlace = p.targets(c, h, u.incoming)
		for _, t := range targets {
			s.Home, s.Loss = t.home, t.around.LossWith(u.ring.Self, h.Holders)
			if !p.fits(h.Mark, t) && !u.foundNoRoom(c, t) {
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
		return j.noRoom && !j.regroup && j.Covers(t.Interval) && slices.Equal(j.Wanted, t.Wanted)
	})
}

// Owes reports whether this node has yet to make another a holder of anything, or to see it in the ring.
func (u *Upkeep) Owes(id overlay.ID) bool {
	if !u.ring.Listed(id) || slices.Contains(u.runner.directory.Pending(), id) {
		return true
	}
	standing := u.Standings()
	for c, h := range u.replica.Holdings() {
		if !h.HeldBy(id) && !h.Outvoted() && slices.Contains(standing(c, h).Lacking, id) {
			return true
		}
	}
	return false
}

// Shedding returns how many intervals this node is passing on to nodes that are less full.
func (u *Upkeep) Shedding() int {
	u.mu.Lock()
	defer u.mu.Unlock()
	return len(u.sheds)
}

// CanShed reports whether a holder of a key could pass it on to a node that is less full.
func (u *Upkeep) CanShed(c *replica.Copy, key string, holder overlay.ID, bytes int64) bool {
	h := c.HoldingAt(key)
	if h.Interval = keyspace.Only(key); h.Mark == nil {
		return false
	}
	targets, _ := u.newPlacer().targets(c, h, u.incoming)
	return slices.ContainsFunc(targets, func(t target) bool {
		move, ok := t.around.Filled(holder).Shed(t.keys, holder) // which its profile may not say yet
		return ok && move.Most >= max(bytes, 2*leastCut)
	})
}

// ExpectsReturn reports whether a holder is being waited for, and the layout should stay as it is.
func (u *Upkeep) ExpectsReturn() bool { return u.runner.vigil.expectsAny() }

// Unsettled reports whether fill is about to change by itself: a neighbour is being waited for, a collection is
// being spread or, in a ring so large that this shifts who is whose neighbour, one has just come or gone.
func (u *Upkeep) Unsettled() bool {
	_, whole := u.ring.View().Neighbourhood()
	spreading := time.Now().Before(*cmp.Or(u.spreadEnds.Load(), new(time.Time)))
	return spreading || u.ExpectsReturn() || !whole && u.SinceRingChange() < u.ring.Beats(returnBeats)
}

func (u *Upkeep) noteRingChange() {
	u.mu.Lock()
	u.queued = nil
	u.mu.Unlock()
	u.ringChanged.Store(new(time.Now()))
	u.atlas.Refresh()
}

// SinceRingChange returns for how long the node's neighbours have stayed the same.
func (u *Upkeep) SinceRingChange() time.Duration { return time.Since(*u.ringChanged.Load()) }

// pass starts the hand-overs that are due, and returns how soon to look again at the latest, and at the earliest.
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
	f.overfull = u.mayShed() && len(f.pending) == 0 && f.atlas.Local.Overfull(u.ring.Self)
	bygone := maps.Clone(f.needs) // the terms that no mark has any more
	for c, h := range u.replica.Holdings() {
		delete(bygone, h.Term)
		if c.Layout().Spreading() {
			u.spreadEnds.Store(new(time.Now().Add(afterSpread)))
		}
		f.examine(c, h)
		rest += restPerHolding
	}
	for term, why := range bygone {
		u.replica.Needs.Resolve(why, term)
	}
	var sheds []*job
	if f.overfull {
		sheds = planShedding(u.ring.Self, f.loads)
	}
	next = u.schedule(f.jobs(), sheds)
	if f.unplaced || f.putOff {
		next = min(next, 10*busyPass)
	}
	return next, min(rest, longestRest)
}

func (u *Upkeep) mayShed() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return len(u.sheds) == 0 && !time.Now().Before(u.shedAfter)
}

// schedule replaces the list of jobs, starts those that are due, and returns when the next will be.
func (u *Upkeep) schedule(found, sheds []*job) time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	now, next := time.Now(), idlePass
	u.sheds = list.Drop(append(u.sheds, sheds...), func(shed *job) bool {
		inTheWay := slices.ContainsFunc(found, func(j *job) bool { return j.overlaps(shed.copy, shed.Interval) })
		return u.running[shed] == nil && !shed.stands() || inTheWay
	})
	if found = append(found, u.sheds...); now.Before(u.shedAfter) {
		next = u.shedAfter.Sub(now)
	}
	u.jobs, u.queued = u.jobs.followedBy(found, now), nil
	for _, j := range found {
		if delay := j.dueIn(now); delay > 0 {
			next = min(next, delay)
		} else if !u.hasSlot(j) {
			u.queued = append(u.queued, j)
		} else if !u.start(j) {
			next = min(next, 4*busyPass)
		}
	}
	for j, unwanted := range u.running {
		if u.jobs.byKey[j.key()] == nil {
			unwanted()
		}
	}
	return next
}

// hasSlot reports whether few enough jobs of j's kind are running. The caller holds u.mu.
func (u *Upkeep) hasSlot(j *job) bool {
	slots := maxAtOnce
	if j.quick {
		slots = maxQuickAtOnce
	}
	for other := range u.running {
		if other.quick == j.quick {
			slots--
		}
	}
	return slots > 0
}

// startQueued gives the slot of a job that has ended to the next of its kind. The caller holds u.mu.
func (u *Upkeep) startQueued(ended *job) {
	for {
		i := slices.IndexFunc(u.queued, func(j *job) bool { return j.quick == ended.quick })
		if i < 0 {
			return
		}
		j := u.queued[i]
		u.queued = slices.Delete(u.queued, i, i+1)
		if j.stands() && u.start(j) {
			return
		}
	}
}

// start begins a job unless another hand-over is in its way. The caller holds u.mu.
func (u *Upkeep) start(j *job) bool {
	for other := range u.running {
		if other.overlaps(j.copy, j.Interval) {
			return false
		}
	}
	if driver, claimed := j.copy.Claimant(j.Interval); claimed && !u.ring.KnownGone(driver) {
		return false
	}
	wanted, unwanted := context.WithCancel(u.life.Context())
	u.running[j] = unwanted
	cautious := time.Since(j.pending) < u.ring.Beats(cautiousBeats)
	goal := rules.Goal{Interval: j.Interval, Wanted: j.Wanted, Cautious: cautious, Regroup: j.regroup, GivenUp: j.givenUp}
	goal.Known, goal.MostFill = j.known, j.mostFill
	s := setting{wanted: wanted, slowRounds: j.slowRounds, around: j.around.IDs(), optional: j.mostFill > 0}
	return u.life.Go(func() {
		var found peers.Canvass
		if j.search != nil {
			found = u.runner.caller.Canvass(wanted, s.around, j.copy.ID, j.Interval, false)
			goal.Others = found.Having
		}
		o := u.attempt(j.copy, goal, s)
		_, outvoted := errors.AsType[rules.OutvotedError](o.err)
		if j.search != nil && (outvoted || o.err == nil && !found.Silent && o.done == j.Interval) {
			u.searches.Add(*j.search, time.Now())
		}
		u.finish(j, o)
	})
}

// attempt passes over the first parts of a goal if they need no change, or the rest would never have its turn.
func (u *Upkeep) attempt(c *replica.Copy, goal rules.Goal, s setting) outcome {
	from := goal.From
	for {
		o := u.runner.run(u.life.Context(), c, goal, s)
		rest, more := goal.Rest(o.done.To)
		if o.err != nil || o.changed || !more {
			o.done.From = from
			return o
		}
		goal.Interval = rest
	}
}

func (u *Upkeep) finish(j *job, o outcome) {
	defer u.replica.Changed().Raise()
	if why, outvoted := errors.AsType[rules.OutvotedError](o.err); outvoted {
		j.copy.Outvote(j.terms, why)
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.running[j]()
	delete(u.running, j)
	if j.mostFill > 0 && !errors.Is(o.err, errSlow) {
		u.atlas.Refresh()
		if u.sheds = list.Without(u.sheds, j); !o.changed {
			u.shedAfter = time.Now().Add(shedPause)
		}
	}
	if j.mostFill == 0 && o.err == nil && (!o.changed || o.done == j.Interval) {
		u.replica.Needs.Resolve(replica.Disputed, j.terms...)
	}
	if o.err != nil && !errors.Is(o.err, rules.ErrSettling) {
		u.report(j, o)
	}
	if current := u.jobs.byKey[j.key()]; current != nil && !o.changed {
		current.postpone(o)
	}
	u.queued = slices.DeleteFunc(u.queued, func(other *job) bool { return other.overlaps(j.copy, j.Interval) })
	u.startQueued(j)
}

// report keeps the interval to the debug level, since its bounds are users' keys.
func (u *Upkeep) report(j *job, o outcome) {
	wanted := nodeList(j.Wanted)
	log.Debugw("hand-over failed", "node", u.ring.Self, "collection", j.copy, "keys", o.done, "wanted", wanted, "err", o.err)
	if j.failures%failuresPerWarning == failuresPerWarning-1 {
		log.Warnw("hand-over failed", "node", u.ring.Self, "collection", j.copy, "wanted", wanted, "err", o.err)
	}
}
