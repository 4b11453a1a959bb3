package handover

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
)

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
		heldUp := func(other *job) bool { return other.suspect && !j.suspect && other.overlaps(j.copy, j.Interval) }
		if u.jobs.byKey[j.key()] == nil || slices.ContainsFunc(u.jobs.byCopy[j.copy], heldUp) {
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
	if driver, claimed := j.copy.Awaited(j.Interval); claimed && !u.ring.KnownGone(driver) {
		return false
	}
	wanted, unwanted := context.WithCancel(u.life.Context())
	u.running[j] = unwanted
	cautious := time.Since(j.pending) < u.ring.Beats(cautiousBeats)
	goal := rules.Goal{Interval: j.Interval, Wanted: j.Wanted, Cautious: cautious, Failover: j.failover, GivenUp: j.givenUp}
	goal.Known, goal.MostFill = j.known, j.mostFill
	s := setting{wanted: wanted, slowRounds: j.slowRounds, around: j.around.IDs(), optional: j.mostFill > 0}
	return u.life.Go(func() {
		var found peers.Poll
		if j.search != nil {
			found = u.runner.caller.Poll(wanted, s.around, j.copy.ID, j.Interval, false)
			goal.Others = found.Having
		}
		o := u.attempt(j.copy, goal, s)
		_, noMajority := errors.AsType[rules.NoMajorityError](o.err)
		if j.search != nil && (noMajority || o.err == nil && !found.Silent && o.done == j.Interval) {
			u.searches.Add(*j.search, time.Now())
		}
		u.finish(j, o)
	})
}

// attempt runs a goal. It skips leading parts that need no change, since the rest would otherwise never be reached.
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
	if why, noMajority := errors.AsType[rules.NoMajorityError](o.err); noMajority {
		j.copy.LoseMajority(j.terms, why)
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.running[j]()
	delete(u.running, j)
	if j.mostFill > 0 && !errors.Is(o.err, errSlow) {
		u.homeCache.Refresh()
		if u.sheds = list.Without(u.sheds, j); !o.changed {
			u.shedAfter = time.Now().Add(shedPause)
		}
	}
	if o.changed && !j.failover && j.quick && !slices.Equal(j.Wanted, j.known) {
		u.homeCache.Refresh() // two holders that go by old round trips would otherwise pass the interval to and fro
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

// report logs a failed hand-over. The interval appears only at the debug level, since its bounds are users' keys.
func (u *Upkeep) report(j *job, o outcome) {
	wanted := nodeList(j.Wanted)
	log.Debugw("hand-over failed", "node", u.ring.Self, "collection", j.copy, "keys", o.done, "wanted", wanted, "err", o.err)
	_, noMajority := errors.AsType[rules.NoMajorityError](o.err) // logMajority reports this case
	if j.failures%failuresPerWarning == failuresPerWarning-1 && !noMajority {
		log.Warnw("hand-over failed", "node", u.ring.Self, "collection", j.copy, "wanted", wanted, "err", o.err)
	}
}
