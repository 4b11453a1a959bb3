package handover

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/repair"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
)

const (
	// turnWait is how long a holder leaves a hand-over to each holder before it.
	turnWait = 300 * time.Millisecond
	// ringCalm is how long returning holders let the ring settle before they trust it to show who stood in for them.
	ringCalm = 500 * time.Millisecond
)

// A job is an interval that this node holds and that needs a hand-over.
type job struct {
	copy *replica.Copy
	peers.Target
	stamp uint64        // of the layout that wants it there
	terms []uint64      // of its marks
	turn  time.Duration // how long to leave it to other holders

	progress
}

// progress is what a job keeps from one pass to the next.
type progress struct {
	since    time.Time
	failures int
	retryAt  time.Time
	noRoom   bool // an attempt found the holders to be the best that have room
}

// A jobKey changes with anything that makes a job worth a fresh start.
type jobKey struct {
	collection  uint64
	from        string
	term, stamp uint64
	wanted      [mark.Copies]overlay.ID
}

func (j *job) key() jobKey {
	key := jobKey{collection: j.copy.ID, from: j.From, term: j.terms[0], stamp: j.stamp}
	copy(key.wanted[:], j.Wanted)
	return key
}

func (j *job) overlaps(c *replica.Copy, iv keyspace.Interval) bool {
	return j.copy == c && j.Overlaps(iv)
}

// dueIn returns how long the job must wait for this node's turn, or for its next attempt.
func (j *job) dueIn(now time.Time) time.Duration {
	return max(j.since.Add(j.turn).Sub(now), j.retryAt.Sub(now))
}

// postpone follows an attempt that changed nothing, with the given error or none.
func (p *progress) postpone(err error) {
	limit := time.Second
	switch {
	case err == nil:
		p.noRoom = true
		limit = repair.AuditInterval // a wanted node is full, and that is slow to change
	case errors.Is(err, rules.ErrSettling):
		limit = ringCalm / 2
	}
	pause := wait.Backoff(p.failures, busyPass, limit)
	p.failures++
	p.retryAt = time.Now().Add(pause/2 + rand.N(pause/2))
}

// findJobs compares the marks of a replica with where the ring wants their intervals.
// With an error it returns the jobs that it could find.
func findJobs(
	ctx context.Context, ring *peers.Ring, local *replica.Replica, disputed map[uint64]bool,
) (jobs []*job, firstErr error) {
	for c, h := range local.Holdings() {
		purgeDue := h.OwnedBy(ring.Self) && h.MayPurge(local.Purge.Horizon())
		troubled := !h.Steady() || disputed[h.Term] || purgeDue
		l := c.Layout()
		targets, err := ring.Targets(ctx, l, h.Interval)
		firstErr = cmp.Or(firstErr, err)
		for _, t := range targets {
			if troubled || !slices.Equal(t.Wanted, h.Holders) {
				turn := turnOf(ring, h.Mark, disputed[h.Term])
				jobs = addJob(jobs, &job{copy: c, Target: t, stamp: l.Stamp, terms: []uint64{h.Term}, turn: turn})
			}
		}
	}
	return jobs, firstErr
}

// addJob joins neighbouring jobs, so that marks grow together again.
func addJob(jobs []*job, j *job) []*job {
	if len(jobs) == 0 {
		return append(jobs, j)
	}
	last := jobs[len(jobs)-1]
	if last.copy != j.copy || last.To != j.From || !slices.Equal(last.Wanted, j.Wanted) {
		return append(jobs, j)
	}
	last.To = j.To
	last.terms = append(last.terms, j.terms...)
	last.turn = min(last.turn, j.turn)
	return jobs
}

// turnOf returns how long to leave a hand-over to other holders. Those in the ring go first, in order.
func turnOf(ring *peers.Ring, m *mark.Mark, disputed bool) (turn time.Duration) {
	ahead := m.Holders
	if ring.Listed(ring.Self) {
		ahead = ahead[:slices.Index(ahead, ring.Self)]
	}
	for _, id := range ahead {
		if id != ring.Self && !ring.KnownGone(id) {
			turn += turnWait
		}
	}
	if m.Suspect || disputed {
		return turn / 3 // the others may see nothing wrong
	}
	return turn
}
