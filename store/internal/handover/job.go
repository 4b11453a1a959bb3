package handover

import (
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/repair"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
)

const (
	// turnWait is how long a holder leaves a hand-over to each live holder ahead of it in the assignment.
	turnWait = 300 * time.Millisecond
	// settlingPause is the longest wait for another look at a ring that is still settling.
	settlingPause = 250 * time.Millisecond
)

// A job is an interval that this node holds and that needs a hand-over.
type job struct {
	copy *replica.Copy
	target
	stamp      uint64        // the stamp of the layout that the target comes from
	terms      []uint64      // the terms of the interval's assignments
	known      []overlay.ID  // the present holders
	search     *search       // the search that must come first, if any
	mostFill   float64       // see rules.Goal
	turn       time.Duration // how long to leave the hand-over to other holders
	failover   bool          // see rules.Goal
	quick      bool          // the job adds no holder, and so has little to copy
	noMajority bool          // the job is likely to fail, so it is not merged with adjacent ones

	suspect bool         // the holder is suspect, so a copy that is running on these keys must make way
	givenUp []overlay.ID // see rules.Goal
	progress
}

// progress is what a job keeps from one pass to the next.
type progress struct {
	since      time.Time
	pending    time.Time // when the keys were first wanted on these nodes, perhaps as part of an earlier job
	failures   int
	retryAt    time.Time
	slowRounds int
	noRoom     bool // an attempt found the holders to be the best that have room
}

// A jobKey changes with anything that makes a job worth a fresh start.
type jobKey struct {
	collection        uint64
	from              string
	term, stamp       uint64
	wanted            [assign.MaxCopies]overlay.ID
	failover, suspect bool
}

func (j *job) key() jobKey {
	key := jobKey{collection: j.copy.ID, from: j.From, term: j.terms[0], stamp: j.stamp, failover: j.failover, suspect: j.suspect}
	copy(key.wanted[:], j.Wanted)
	return key
}

// continues reports whether j is the remainder of an earlier job whose first part has been handed over.
func (j *job) continues(earlier *job) bool {
	sameAim := j.stamp == earlier.stamp && j.failover == earlier.failover && slices.Equal(j.Wanted, earlier.Wanted)
	return j.copy == earlier.copy && earlier.Covers(j.Interval) && sameAim
}

func (j *job) overlaps(c *replica.Copy, iv keyspace.Interval) bool {
	return j.copy == c && j.Overlaps(iv)
}

// stands reports whether the job's layout and first term are still those for which it was found.
func (j *job) stands() bool {
	return j.copy.Layout().Stamp == j.stamp && j.copy.HoldingAt(j.From).Latest() == j.terms[0]
}

// dueIn returns how long the job must wait for this node's turn, or for its next attempt.
func (j *job) dueIn(now time.Time) time.Duration {
	return max(j.since.Add(j.turn).Sub(now), j.retryAt.Sub(now))
}

// postpone sets the time of the next attempt, after one that changed nothing.
func (p *progress) postpone(o outcome) {
	p.slowRounds = o.slowRounds
	limit := time.Second
	switch err := o.err; {
	case errors.Is(err, errSlow):
		p.slowRounds++
	case err == nil:
		p.noRoom = true
		limit = repair.AuditInterval // a wanted node is full, and that is slow to change
	case errors.Is(err, rules.ErrSettling):
		limit = settlingPause
	}
	pause := wait.Backoff(p.failures, busyPass, limit)
	p.failures++
	p.retryAt = time.Now().Add(pause/2 + rand.N(pause/2))
}

// A jobList has the jobs that one pass has found.
type jobList struct {
	byKey  map[jobKey]*job
	byCopy map[*replica.Copy][]*job
}

// followedBy returns the list for the next pass, whose jobs inherit the progress of the jobs in l.
func (l jobList) followedBy(found []*job, now time.Time) jobList {
	next := jobList{make(map[jobKey]*job, len(found)), map[*replica.Copy][]*job{}}
	for _, j := range found {
		j.progress = l.progressOf(j, now)
		next.byKey[j.key()] = j
		next.byCopy[j.copy] = append(next.byCopy[j.copy], j)
	}
	return next
}

// incoming returns the nodes that a job is bringing some keys to.
func (l jobList) incoming(c *replica.Copy, iv keyspace.Interval) []overlay.ID {
	for _, j := range l.byCopy[c] {
		if j.overlaps(c, iv) && !j.failover && j.mostFill == 0 && !j.noRoom {
			return j.Wanted
		}
	}
	return nil
}

// progressOf returns what j inherits. A remainder keeps its job's pending time, so it is not cautious all over again.
func (l jobList) progressOf(j *job, now time.Time) progress {
	if same := l.byKey[j.key()]; same != nil {
		return same.progress
	}
	for _, earlier := range l.byCopy[j.copy] {
		if j.continues(earlier) {
			return progress{since: now, pending: earlier.pending}
		}
	}
	return progress{since: now, pending: now}
}
