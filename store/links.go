package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
)

// A call lasts for as long as the other node answers pings, so a large transfer is
// not mistaken for a frozen node. A patience is how long such a ping may take.
const (
	hasty    = 400 * time.Millisecond // where another node could answer instead
	steady   = 2 * time.Second
	tolerant = 10 * time.Second // for transfers, whose own data may delay the ping

	quietBeforePing = 300 * time.Millisecond
	callTimeout     = time.Minute
	directTimeout   = time.Second // after which a relayed answer to a ping will do
	probeLife       = 10 * time.Second
	maxProbes       = 1024
)

type nodeID = overlay.ID

var errSilent = errors.New("no answer")

// links makes calls to other nodes. After a failed call it probes the node before
// trusting it with another, and goes through a neighbour if only the direct link is down.
type links struct {
	life    *lifetime
	ring    *overlay.Runner
	network Network

	mu     sync.Mutex
	probes map[nodeID]*probe // for the nodes in trouble; nil until the next probe starts
}

// A probe looks for a way to a node.
type probe struct {
	started time.Time
	done    chan struct{}
	via     nodeID // empty if the node answered directly
	err     error
}

func newLinks(life *lifetime, ring *overlay.Runner, network Network) *links {
	return &links{life: life, ring: ring, network: network, probes: map[nodeID]*probe{}}
}

func (l *links) call(ctx context.Context, to nodeID, req *storepb.Request, patience time.Duration) (*storepb.Response, error) {
	var via nodeID
	if l.troubled(to) {
		var err error
		if via, err = l.reach(ctx, to, patience); err != nil {
			return nil, fmt.Errorf("node %s: %w: %w", to, ErrNotSent, err)
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	watchdog := time.AfterFunc(quietBeforePing, func() {
		defer cancel()
		l.watch(ctx, to, via, patience)
	})
	defer watchdog.Stop()

	resp, err := l.send(ctx, to, via, req)
	if err != nil {
		l.suspect(to)
		if errors.Is(err, context.Canceled) {
			err = errSilent
		}
		return nil, fmt.Errorf("node %s: %w", to, err)
	}
	return resp, nil
}

// watch returns when ctx ends, when a call has had its time, or when the way that it took stops answering.
// The deadline is kept here so that the usual, quick call costs one timer.
func (l *links) watch(ctx context.Context, to, via nodeID, patience time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	for {
		way, err := l.reach(ctx, to, patience)
		if err != nil || way != via && way != "" || l.life.sleep(ctx, time.Second) != nil {
			return
		}
		if via != "" {
			l.suspect(to) // or the next reach would rest on the last
		}
	}
}

func (l *links) send(ctx context.Context, to, via nodeID, req *storepb.Request) (*storepb.Response, error) {
	if via == "" {
		return l.network.Call(ctx, to, req)
	}
	resp, err := l.network.Call(ctx, via, &storepb.Request{Relay: &storepb.Relay{To: []byte(to), Request: req}})
	if err == nil && resp.Code == storepb.Code_FAILED {
		return nil, errors.New(resp.Detail)
	}
	return resp, err
}

func (l *links) troubled(id nodeID) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	_, troubled := l.probes[id]
	return troubled
}

// suspect makes the next call to a node wait for a probe that has not ended yet.
func (l *links) suspect(id nodeID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if p := l.probes[id]; p == nil || p.ended() {
		l.remember(id, nil)
	}
}

func (l *links) remember(id nodeID, p *probe) {
	if len(l.probes) >= maxProbes {
		clear(l.probes) // most are of nodes long gone, and forgetting costs only a slower first call
	}
	l.probes[id] = p
}

// reach returns the neighbour through which a node answers, or "" if it answers directly.
// Callers share a probe, so those who come when it is overdue fail at once.
func (l *links) reach(ctx context.Context, id nodeID, patience time.Duration) (nodeID, error) {
	p := l.probe(id)
	if !p.ended() {
		overdue := time.NewTimer(patience - time.Since(p.started))
		defer overdue.Stop()
		select {
		case <-p.done:
		case <-overdue.C:
			return "", errSilent
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
	return p.via, p.err
}

func (l *links) probe(id nodeID) *probe {
	l.mu.Lock()
	defer l.mu.Unlock()
	if p := l.probes[id]; p != nil && (!p.ended() || p.err == nil && time.Since(p.started) < probeLife) {
		return p
	}
	p := &probe{started: time.Now(), done: make(chan struct{})}
	l.remember(id, p)
	finish := func(via nodeID, err error) {
		p.via, p.err = via, err
		close(p.done)
	}
	started := l.life.spawn(func() {
		via, err := l.findWay(id)
		l.mu.Lock()
		defer l.mu.Unlock()
		if finish(via, err); err == nil && via == "" && l.probes[id] == p {
			delete(l.probes, id)
		}
	})
	if !started {
		finish("", ErrClosed)
	}
	return p
}

func (p *probe) ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// findWay pings a node directly, again each second in case a ping or a connection was lost,
// and through a neighbour once the first ping has failed or is late.
func (l *links) findWay(id nodeID) (nodeID, error) {
	type result struct {
		via nodeID
		err error
	}
	var pings sync.WaitGroup
	defer pings.Wait()
	ctx, cancel := context.WithTimeout(l.life.ctx, tolerant)
	defer cancel()
	results, pending := make(chan result), 0
	ping := func(via nodeID) {
		pending++
		pings.Go(func() {
			_, err := l.send(ctx, id, via, &storepb.Request{Ping: &storepb.Ping{}})
			select {
			case results <- result{via, err}:
			case <-ctx.Done():
			}
		})
	}
	helpers := l.helpers(id)
	pingThroughHelper := func() {
		if len(helpers) > 0 {
			ping(helpers[0])
			helpers = helpers[1:]
		}
	}
	again := time.NewTicker(directTimeout)
	defer again.Stop()

	var directErr error
	for ping(""); pending > 0; {
		select {
		case r := <-results:
			if pending--; r.err == nil {
				return r.via, nil
			}
			if r.via == "" {
				directErr = r.err
				pingThroughHelper()
			}
		case <-again.C:
			ping("")
			pingThroughHelper()
		case <-ctx.Done():
			return "", errSilent
		}
	}
	return "", directErr
}

// helpers returns the nodes to try as relays to id, the likeliest first.
func (l *links) helpers(id nodeID) []nodeID {
	view := l.ring.View()
	var ids []nodeID
	if via, ok := view.Via(id); ok {
		ids = append(ids, via)
	}
	for _, side := range [][]overlay.Peer{view.Successors, view.Predecessors} {
		if i := slices.IndexFunc(side, func(p overlay.Peer) bool { return p.ID != id && !slices.Contains(ids, p.ID) }); i >= 0 {
			ids = append(ids, side[i].ID)
		}
	}
	return ids
}
