package handover

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// cautiousFor is how long the attempts at a job are cautious; see rules.Goal.
	cautiousFor = 6 * time.Second
	// A few failures are normal, as when a node has died and not yet been declared dead.
	failuresPerWarning = 30

	busyPass = 50 * time.Millisecond
	idlePass = 5 * time.Second
)

// Upkeep starts a hand-over wherever this node holds an interval that needs one.
type Upkeep struct {
	life    *task.Life
	ring    *peers.Ring
	replica *replica.Replica
	runner  *Runner

	mu          sync.Mutex // comes before the locks of the replica's disputes, and is never held during a call
	jobs        map[jobKey]*job
	running     []*job
	ringChanged time.Time
}

// NewUpkeep returns upkeep that does nothing until Run.
func NewUpkeep(life *task.Life, ring *peers.Ring, local *replica.Replica, runner *Runner) *Upkeep {
	return &Upkeep{life: life, ring: ring, replica: local, runner: runner, ringChanged: time.Now()}
}

// Run looks for work whenever the ring or the replica changes, until the life ends.
func (u *Upkeep) Run() {
	ctx := u.life.Context()
	ringChanged := u.ring.Changed()
	for ctx.Err() == nil {
		timer := time.NewTimer(u.pass(ctx))
		select {
		case <-ringChanged:
			ringChanged = u.ring.Changed()
			u.noteRingChange()
		case <-u.replica.Changed():
		case <-timer.C:
		case <-ctx.Done():
		}
		timer.Stop()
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
	for _, j := range u.jobs {
		if !j.overlaps(c, h.Interval) {
			continue
		}
		if !j.noRoom || j.stamp != l.Stamp {
			return false
		}
		found = true
	}
	return found
}

func (u *Upkeep) noteRingChange() {
	u.mu.Lock()
	u.ringChanged = time.Now()
	u.mu.Unlock()
	u.replica.DisputeIncomplete()
}

// SinceRingChange returns for how long the node's neighbours have stayed the same.
func (u *Upkeep) SinceRingChange() time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	return time.Since(u.ringChanged)
}

func (u *Upkeep) ringIsCalm() bool { return u.SinceRingChange() >= ringCalm }

// pass starts the hand-overs that are due, and returns how soon to look again.
func (u *Upkeep) pass(ctx context.Context) time.Duration {
	if !u.replica.Fresh() || !u.ring.View().Joined {
		return 4 * busyPass
	}
	disputed := u.replica.Disputes.Terms()
	found, err := findJobs(ctx, u.ring, u.replica, disputed)
	next := u.schedule(found)
	if err != nil {
		return min(next, 10*busyPass)
	}

	// What is left are disputes over terms that no mark has any more.
	for _, j := range found {
		for _, term := range j.terms {
			delete(disputed, term)
		}
	}
	u.replica.Disputes.Resolve(slices.Collect(maps.Keys(disputed))...)
	return next
}

// schedule replaces the list of jobs, starts those that are due, and returns when the next will be.
func (u *Upkeep) schedule(found []*job) time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	now, next, known := time.Now(), idlePass, u.jobs
	u.jobs = make(map[jobKey]*job, len(found))
	for _, j := range found {
		j.since = now
		if old := known[j.key()]; old != nil {
			j.progress = old.progress
		}
		u.jobs[j.key()] = j
		if delay := j.dueIn(now); delay > 0 {
			next = min(next, delay)
		} else if !u.start(j) {
			next = min(next, 4*busyPass)
		}
	}
	return next
}

// start begins a job unless another hand-over is in its way. The caller holds u.mu.
func (u *Upkeep) start(j *job) bool {
	inTheWay := func(other *job) bool { return other.overlaps(j.copy, j.Interval) }
	if len(u.running) >= maxAtOnce || slices.ContainsFunc(u.running, inTheWay) {
		return false
	}
	if driver, claimed := j.copy.Claimant(j.Interval); claimed && !u.ring.KnownGone(driver) {
		return false
	}
	u.running = append(u.running, j)
	goal := rules.Goal{Interval: j.Interval, Wanted: j.Wanted, Cautious: time.Since(j.since) < cautiousFor}
	return u.life.Go(func() { u.finish(j, u.attempt(j.copy, goal)) })
}

// attempt passes over the first parts of a goal if they need no change, or the rest would never have its turn.
func (u *Upkeep) attempt(c *replica.Copy, goal rules.Goal) outcome {
	from := goal.From
	for {
		o := u.runner.run(u.life.Context(), c, goal, u.ringIsCalm)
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
	u.mu.Lock()
	defer u.mu.Unlock()
	u.running = slices.DeleteFunc(u.running, func(other *job) bool { return other == j })
	if o.err == nil && (!o.changed || o.done == j.Interval) {
		u.replica.Disputes.Resolve(j.terms...)
	}
	if o.err != nil && !errors.Is(o.err, rules.ErrSettling) {
		u.report(j, o)
	}
	if current := u.jobs[j.key()]; current != nil && !o.changed {
		current.postpone(o.err)
	}
}

func (u *Upkeep) report(j *job, o outcome) {
	write := log.Debugw
	if j.failures%failuresPerWarning == failuresPerWarning-1 {
		write = log.Warnw
	}
	write("hand-over failed",
		"node", u.ring.Self, "collection", j.copy, "keys", o.done, "wanted", nodeList(j.Wanted), "err", o.err)
}
