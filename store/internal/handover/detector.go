package handover

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// overdue is how long a holder may leave a ping unanswered, directly and through a neighbour.
	overdue = time.Second
	// A holder that was overdue is asked again after firstPause, and after twice as long each time that it relapses.
	firstPause   = 250 * time.Millisecond
	longestPause = 30 * time.Second
	// relapse is how soon after coming back a holder must fail again to count as flaky.
	relapse = 10 * time.Minute
	// returnBeats covers the time between a missing node's first answer and its being listed in the ring again.
	returnBeats = 3
	maxWatched  = 4096
)

// A detector knows which other holders are down, sooner than the ring does, and which of them are worth waiting for.
// It only times hand-overs, and so may be wrong.
type detector struct {
	life      *task.Life
	ring      *peers.Ring
	homeCache *peers.HomeCache
	caller    *peers.Caller
	changed   task.Signal
	limit     time.Duration // of a wait

	mu    sync.Mutex
	nodes recent.Map[overlay.ID, *holderState]
}

// Another holder is what a detector knows of one node.
type holderState struct {
	checking, silent bool
	stopped          bool // it has said that it is stopping
	stoppedAt        time.Time
	relapses         int
	silentAt         time.Time

	seen, gone bool // in the ring, by this process; and not there now
	goneAt     time.Time
	heardAt    time.Time // when that was last known
	awaited    bool      // it is not to be replaced before the limit
	missedAt   time.Time // when the ring was last seen to miss it
	missed     bool      // in this absence
	returnedAt time.Time // from an absence that it had not announced
}

// of is called with v.mu held.
func (v *detector) of(id overlay.ID) *holderState {
	return v.nodes.Ensure(id, func() *holderState { return new(holderState) })
}

// silent reports whether a node is overdue or stopping, or was so too lately to be trusted with an interval.
func (v *detector) silent(id overlay.ID) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.of(id).silent
}

// check finds out in the background whether a node is silent, and then when it is so no longer.
func (v *detector) check(id overlay.ID) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if f := v.of(id); id != v.ring.Self && !f.checking {
		f.checking = v.life.Go(func() { v.watch(v.life.Context(), id, f) })
	}
}

// noteStop is for a node that has said that it is stopping.
func (v *detector) noteStop(id overlay.ID) {
	v.update(func() { f := v.of(id); f.stopped, f.stoppedAt, f.silent = true, time.Now(), true })
	v.check(id)
}

func (v *detector) watch(ctx context.Context, id overlay.ID, f *holderState) {
	answers := v.answers(ctx, id)
	defer v.update(func() { f.checking, f.silent, f.stopped = false, false, f.stopped && !answers })
	if answers {
		return
	}
	var pause time.Duration
	v.update(func() {
		if f.relapses++; f.stopped || time.Since(f.silentAt) > 2*longestPause {
			f.relapses = 0
		}
		f.silent, f.silentAt, pause = true, time.Now(), wait.Backoff(f.relapses, firstPause, longestPause)
	})
	// From the ring's verdict on, the ring says when the node is back.
	for began := time.Now(); !answers && !v.gone(id) && time.Since(began) < longestPause; pause = firstPause {
		if wait.For(ctx, pause) != nil {
			return
		}
		answers = v.answers(ctx, id)
	}
}

func (v *detector) answers(ctx context.Context, id overlay.ID) bool {
	return v.caller.Answers(ctx, id, &storepb.Request{Ping: &storepb.Ping{}}, overdue)
}

func (v *detector) update(change func()) {
	defer v.changed.Raise()
	v.mu.Lock()
	defer v.mu.Unlock()
	change()
}

// gone reports whether the ring is without a holder, and notes when that changes. One that has died is not waited for,
// since a second death would take the majority. One that stopped cleanly is, and so is one that keeps coming back,
// or that this process has yet to see, as when a whole network starts.
func (v *detector) gone(id overlay.ID) bool {
	presence := v.homeCache.Presence(id)
	gone := presence >= peers.Gone && id != v.ring.Self
	v.mu.Lock()
	defer v.mu.Unlock()
	f, now := v.of(id), time.Now()
	if presence != peers.Unknown {
		f.heardAt = now
	}
	switch {
	case presence == peers.Unknown && f.gone && now.Sub(f.heardAt) < v.ring.Beats(returnBeats):
		return true // its home may be changing
	case presence == peers.Unknown:
		f.gone = false
	case gone && !f.gone:
		f.gone, f.goneAt, f.missedAt, f.missed = true, now, now, false
		f.awaited = f.stopped || !f.seen || now.Sub(f.returnedAt) < relapse
	case !gone && f.gone:
		if f.seen && !f.stopped {
			f.returnedAt = now
		}
		f.seen, f.gone, f.stopped = true, false, false
	case !gone:
		f.seen, f.stopped = true, f.stopped && time.Since(f.stoppedAt) < 2*longestPause // it may have gone and come back while it was no other holder
	}
	return gone
}

// An outlook is what a holder's absence calls for.
type outlook uint8

const (
	present    outlook = iota
	awaited            // it may yet return in time
	overstayed         // it is to be replaced, and keeps its vote until then
	givenUp            // the ring has stopped missing it, as after accept-loss or a revocation
)

func (v *detector) outlook(id overlay.ID) outlook {
	if !v.gone(id) {
		return present
	}
	missing := v.homeCache.Presence(id) == peers.Missing
	v.mu.Lock()
	defer v.mu.Unlock()
	f, now := v.of(id), time.Now()
	if missing {
		f.missed, f.missedAt = true, now
	}
	switch lately := now.Sub(f.missedAt) < v.ring.Beats(returnBeats); {
	case !lately && f.missed:
		return givenUp
	case lately && f.awaited && now.Sub(f.goneAt) < v.limit:
		return awaited
	}
	return overstayed
}

// expectsAny reports whether the ring misses a node that is still worth waiting for, replaced or not.
func (v *detector) expectsAny() bool {
	missing := v.ring.Missing()
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.ContainsFunc(missing, func(id overlay.ID) bool {
		f := v.nodes.At(id)
		return f != nil && (time.Since(f.stoppedAt) < v.limit || f.gone && f.awaited && time.Since(f.goneAt) < v.limit)
	})
}
