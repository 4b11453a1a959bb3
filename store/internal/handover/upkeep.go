package handover

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/peers"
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
	// restPerHolding is some fifty times what a pass spends on one. So passes take a small part of
	// a node's time, however many collections it has and however often one of them changes.
	restPerHolding = 50 * time.Microsecond
	longestRest    = 500 * time.Millisecond
)

// Upkeep starts a hand-over wherever this node holds an interval that needs one.
type Upkeep struct {
	life    *task.Life
	ring    *peers.Ring
	replica *replica.Replica
	runner  *Runner
	atlas   *peers.Atlas

	mu          sync.Mutex // comes before the locks of the replica's disputes, and is never held during a call
	jobs        jobList
	queued      []*job                      // due at the last pass, but with no slot free
	running     map[*job]context.CancelFunc // which says that the job is no longer wanted
	ringChanged time.Time

	standing overlay.Standing // at the last pass; only Run uses it
}

// NewUpkeep returns upkeep that does nothing until Run.
func NewUpkeep(runner *Runner) *Upkeep {
	return &Upkeep{
		life:        runner.life,
		ring:        runner.ring,
		replica:     runner.replica,
		runner:      runner,
		atlas:       peers.NewAtlas(runner.life, runner.ring),
		running:     map[*job]context.CancelFunc{},
		ringChanged: time.Now(),
	}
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

// InPlace reports whether a holding is with the wanted nodes, or stays where it is because they are full.
func (u *Upkeep) InPlace(c *replica.Copy, h mark.Holding) bool {
	l := c.Layout()
	if u.ring.OnTarget(l, h) {
		return true
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	found := false
	for _, j := range u.jobs.byCopy[c] {
		if j.regroup || !j.overlaps(c, h.Interval) {
			continue
		}
		if !j.noRoom || j.stamp != l.Stamp {
			return false
		}
		found = true
	}
	return found
}

// Owes reports whether this node has yet to make another a holder of anything, or to see it in the ring.
func (u *Upkeep) Owes(id overlay.ID) bool {
	if !u.ring.Listed(id) {
		return true
	}
	wants := func(t peers.Target) bool { return slices.Contains(t.Wanted, id) }
	for c, h := range u.replica.Holdings() {
		if h.HeldBy(id) || h.Outvoted() || u.InPlace(c, h) {
			continue
		}
		if targets, _ := u.atlas.Targets(c.Layout(), h.Interval); slices.ContainsFunc(targets, wants) {
			return true
		}
	}
	return false
}

// ExpectsReturn reports whether a holder has gone so lately that it may yet return, and the layout should stay as it is.
func (u *Upkeep) ExpectsReturn() bool { return u.runner.vigil.expectsAny() }

func (u *Upkeep) noteRingChange() {
	u.mu.Lock()
	u.ringChanged, u.queued = time.Now(), nil
	u.mu.Unlock()
	u.atlas.Forget()
}

// SinceRingChange returns for how long the node's neighbours have stayed the same.
func (u *Upkeep) SinceRingChange() time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	return time.Since(u.ringChanged)
}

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
	f := &finder{ring: u.ring, atlas: u.atlas, vigil: u.runner.vigil, down: map[overlay.ID]bool{}, needs: u.replica.Needs.All()}
	bygone := maps.Clone(f.needs) // the terms that no mark has any more
	for c, h := range u.replica.Holdings() {
		delete(bygone, h.Term)
		f.examine(c, h)
		rest += restPerHolding
	}
	for term, why := range bygone {
		u.replica.Needs.Resolve(why, term)
	}
	next = u.schedule(f.jobs())
	if f.unplaced || f.putOff {
		next = min(next, 10*busyPass)
	}
	return next, min(rest, longestRest)
}

// schedule replaces the list of jobs, starts those that are due, and returns when the next will be.
func (u *Upkeep) schedule(found []*job) time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	now, next := time.Now(), idlePass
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
	s := setting{wanted: wanted, slowRounds: j.slowRounds}
	return u.life.Go(func() { u.finish(j, u.attempt(j.copy, goal, s)) })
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
	if o.err == nil && (!o.changed || o.done == j.Interval) {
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
