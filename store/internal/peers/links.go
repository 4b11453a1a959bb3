package peers

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	quietBeforePing = 300 * time.Millisecond
	// tripsPerPing round trips are added to any patience, which is time for a ping to be lost and sent again.
	tripsPerPing = 4
	// patienceWithGone caps the wait for a node that is no longer in the ring, yet leaves one that is leaving time.
	patienceWithGone = 2 * Normal
	probeLife        = 10 * time.Second
	maxProbes        = 1024

	// direct is the way to a node that needs no neighbour to relay.
	direct overlay.ID = ""
)

var errSilent = errors.New("no answer")

// links makes calls to other nodes. After a failed call it probes the node before
// trusting it with another, and goes through a neighbour if only the direct link is down.
type links struct {
	life    *task.Life
	ring    *Ring
	network Network
	trips   roundTrips

	mu     sync.Mutex
	probes recent.Map[overlay.ID, *probe] // for suspect nodes; nil until the next probe starts
}

func newLinks(life *task.Life, ring *Ring, network Network) *links {
	return &links{life: life, ring: ring, network: network, trips: roundTrips{recent.New[overlay.ID, roundTrip](maxRoundTrips)}, probes: recent.New[overlay.ID, *probe](maxProbes)}
}

func (l *links) call(
	ctx context.Context, to overlay.ID, req *storepb.Request, patience Patience,
) (*storepb.Response, error) {
	trip := l.trips.At(to).took
	patience += tripsPerPing * trip
	via := direct
	if l.troubled(to, patience) {
		way, err := l.reach(ctx, to, patience)
		if err != nil {
			return nil, fmt.Errorf("node %s: %w: %w", to, storeerr.ErrNotSent, err)
		}
		via = way
	}
	watched, cancel := context.WithCancel(ctx)
	defer cancel()
	waits := req.Watch != nil
	watchdog := time.AfterFunc(quietBeforePing+trip, func() {
		defer cancel()
		l.watch(watched, to, via, patience, waits)
	})
	defer watchdog.Stop()

	resp, err := l.send(watched, to, via, req)
	if err != nil {
		if !errors.Is(ctx.Err(), context.Canceled) {
			l.distrust(to)
		}
		if errors.Is(err, context.Canceled) {
			err = errSilent
		}
		return nil, fmt.Errorf("node %s: %w", to, err)
	}
	return resp, nil
}

// send makes one call by the given way.
func (l *links) send(ctx context.Context, to, via overlay.ID, req *storepb.Request) (*storepb.Response, error) {
	if via != direct {
		return l.relay(ctx, to, via, req)
	}
	sent := time.Now()
	resp, err := l.network.Call(ctx, to, req)
	if err == nil && showsRoundTrip(req, resp) {
		l.trips.note(to, time.Since(sent))
	}
	return resp, err
}

func (l *links) relay(ctx context.Context, to, via overlay.ID, req *storepb.Request) (*storepb.Response, error) {
	resp, err := l.network.Call(ctx, via, &storepb.Request{Relay: &storepb.Relay{To: []byte(to), Request: req}})
	if err == nil && resp.Code == storepb.Code_FAILED {
		return nil, errors.New(resp.Detail)
	}
	return resp, err
}

// watch pings a node during a call, and returns when ctx ends, the call times out, or its way stops answering. The
// timeout is kept here so that the usual, quick call costs one timer. A long poll (waits) needs no ping if the node has
// answered one in the last second, as there may be thousands.
func (l *links) watch(ctx context.Context, to, via overlay.ID, patience Patience, waits bool) {
	ctx, cancel := context.WithTimeout(ctx, CallTimeout)
	defer cancel()
	for {
		if !waits || via != direct || time.Since(l.trips.At(to).heard) >= time.Second {
			way, err := l.reach(ctx, to, patience)
			if err != nil || way != via && way != direct {
				return
			}
		}
		if l.life.Sleep(ctx, time.Second) != nil {
			return
		}
		if via != direct {
			l.distrust(to) // or the next reach would reuse the last probe
		}
	}
}

// troubled reports whether a call must wait for a probe. It need not if the probe is not overdue, and was started only
// because another call is slow, as all are on a long link.
func (l *links) troubled(id overlay.ID, patience Patience) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	p, listed := l.probes.Get(id)
	routine := p != nil && p.routine && !p.ended() && time.Since(p.started) < patience
	return listed && !routine
}

// distrust makes the next call to a node wait for a probe that has not ended yet.
func (l *links) distrust(id overlay.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	p := l.probes.At(id)
	if p == nil || p.ended() {
		l.probes.Add(id, nil)
		return
	}
	p.routine = false
}

// reach returns the way by which a node answers. Callers share a probe, so all fail at once when it is overdue.
func (l *links) reach(ctx context.Context, id overlay.ID, patience Patience) (overlay.ID, error) {
	p := l.probeOf(id)
	for !p.ended() {
		changed := l.ring.Changed()
		if l.ring.KnownGone(id) {
			patience = min(patience, patienceWithGone)
		}
		select {
		case <-p.done:
		case <-changed:
		case <-time.After(patience - time.Since(p.started)):
			return "", errSilent
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
	return p.via, p.err
}

// probeOf returns a probe that is under way or has lately found a way, and starts one if there is none.
func (l *links) probeOf(id overlay.ID) *probe {
	l.mu.Lock()
	defer l.mu.Unlock()
	last, troubled := l.probes.Get(id)
	if last != nil && last.usable() {
		return last
	}
	p := &probe{started: time.Now(), done: make(chan struct{}), routine: !troubled}
	l.probes.Add(id, p)
	started := l.life.Go(func() {
		via, err := l.findWay(l.life.Context(), id)
		l.mu.Lock()
		defer l.mu.Unlock()
		p.finish(via, err)
		if err == nil && via == direct && l.probes.At(id) == p {
			l.probes.Remove(id)
		}
	})
	if !started {
		p.finish("", l.life.Err())
	}
	return p
}
