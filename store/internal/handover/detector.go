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
	// An overdue holder is pinged again after firstPause, which doubles each time that the holder fails anew.
	firstPause   = 250 * time.Millisecond
	longestPause = 30 * time.Second
	// relapse is how soon after coming back a holder must fail again to count as flaky.
	relapse = 10 * time.Minute
	// returnBeats covers the time between a missing node's first answer and its being listed in the ring again.
	returnBeats = 3
	maxWatched  = 4096
)

// A detector is a failure detector. It finds out sooner than the ring which other holders are down, and judges which
// are worth waiting for. It only decides when hand-overs start, so its mistakes do not affect safety.
type detector struct {
	life      *task.Life
	ring      *peers.Ring
	homeCache *peers.HomeCache
	caller    *peers.Caller
	changed   task.Signal
	limit     time.Duration // the longest wait for a holder's return

	mu    sync.Mutex
	nodes recent.Map[overlay.ID, *holderState]
}

// A holderState is what a detector knows of one node. The first group is from pings, the second from the ring.
type holderState struct {
	checking, silent bool
	stopped          bool // the node has said that it is stopping
	stoppedAt        time.Time
	relapses         int
	silentAt         time.Time

	seen, gone bool // this process has seen the node in the ring; the node is not there now
	goneAt     time.Time
	heardAt    time.Time // when the node's presence was last known
	awaited    bool      // the node is not to be replaced before the limit
	missedAt   time.Time // when the node was last seen to be peers.Missing
	missed     bool      // the node has been peers.Missing during this absence
	returnedAt time.Time // when the node last came back from an unannounced absence
}

// of returns a node's state, which it makes if need be. The caller holds d.mu.
func (d *detector) of(id overlay.ID) *holderState {
	return d.nodes.Ensure(id, func() *holderState { return new(holderState) })
}

// silent reports whether a node is overdue or stopping, or was until too recently to be trusted with an interval.
func (d *detector) silent(id overlay.ID) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.of(id).silent
}

// check pings a node in the background and, if the node is silent, goes on until it answers or is given up on.
func (d *detector) check(id overlay.ID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if s := d.of(id); id != d.ring.Self && !s.checking {
		s.checking = d.life.Go(func() { d.watch(d.life.Context(), id, s) })
	}
}

func (d *detector) noteStop(id overlay.ID) {
	d.update(func() { s := d.of(id); s.stopped, s.stoppedAt, s.silent = true, time.Now(), true })
	d.check(id)
}

func (d *detector) watch(ctx context.Context, id overlay.ID, s *holderState) {
	answers := d.answers(ctx, id)
	defer d.update(func() { s.checking, s.silent, s.stopped = false, false, s.stopped && !answers })
	if answers {
		return
	}
	var pause time.Duration
	d.update(func() {
		if s.relapses++; s.stopped || time.Since(s.silentAt) > 2*longestPause {
			s.relapses = 0
		}
		s.silent, s.silentAt, pause = true, time.Now(), wait.Backoff(s.relapses, firstPause, longestPause)
	})
	// Once the ring has declared the node gone, the ring says when it is back.
	for began := time.Now(); !answers && !d.gone(id) && time.Since(began) < longestPause; pause = firstPause {
		if wait.For(ctx, pause) != nil {
			return
		}
		answers = d.answers(ctx, id)
	}
}

func (d *detector) answers(ctx context.Context, id overlay.ID) bool {
	return d.caller.Answers(ctx, id, &storepb.Request{Ping: &storepb.Ping{}}, overdue)
}

func (d *detector) update(change func()) {
	defer d.changed.Raise()
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
}

// gone reports whether a holder is absent from the ring, and notes when that changes. A holder that has died is not
// waited for, since a second death would take the majority. A holder is waited for if it stopped cleanly, keeps coming
// back, or has not been seen by this process yet, as when a whole network starts.
func (d *detector) gone(id overlay.ID) bool {
	presence := d.homeCache.Presence(id)
	gone := presence >= peers.Gone && id != d.ring.Self
	d.mu.Lock()
	defer d.mu.Unlock()
	s, now := d.of(id), time.Now()
	if presence != peers.Unknown {
		s.heardAt = now
	}
	switch {
	case presence == peers.Unknown && s.gone && now.Sub(s.heardAt) < d.ring.Beats(returnBeats):
		return true // the home that reported it gone may be changing
	case presence == peers.Unknown:
		s.gone = false
	case gone && !s.gone:
		s.gone, s.goneAt, s.missedAt, s.missed = true, now, now, false
		s.awaited = s.stopped || !s.seen || now.Sub(s.returnedAt) < relapse
	case !gone && s.gone:
		if s.seen && !s.stopped {
			s.returnedAt = now
		}
		s.seen, s.gone, s.stopped = true, false, false
	case !gone:
		// The notice of a stop expires, since the node may have left and returned while it shared no interval.
		s.seen, s.stopped = true, s.stopped && time.Since(s.stoppedAt) < 2*longestPause
	}
	return gone
}

// An outlook is what a holder's absence calls for.
type outlook uint8

const (
	present    outlook = iota
	awaited            // the holder may yet return in time
	overstayed         // the holder is to be replaced, and keeps its vote until then
	givenUp            // the ring no longer lists the holder as missing, as after accept-loss or a revocation
)

func (d *detector) outlook(id overlay.ID) outlook {
	if !d.gone(id) {
		return present
	}
	missing := d.homeCache.Presence(id) == peers.Missing
	d.mu.Lock()
	defer d.mu.Unlock()
	s, now := d.of(id), time.Now()
	if missing {
		s.missed, s.missedAt = true, now
	}
	switch lately := now.Sub(s.missedAt) < d.ring.Beats(returnBeats); {
	case !lately && s.missed:
		return givenUp
	case lately && s.awaited && now.Sub(s.goneAt) < d.limit:
		return awaited
	}
	return overstayed
}

// expectsAny reports whether the ring misses a node that is still worth waiting for, replaced or not.
func (d *detector) expectsAny() bool {
	missing := d.ring.Missing()
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.ContainsFunc(missing, func(id overlay.ID) bool {
		s := d.nodes.At(id)
		return s != nil && (time.Since(s.stoppedAt) < d.limit || s.gone && s.awaited && time.Since(s.goneAt) < d.limit)
	})
}
