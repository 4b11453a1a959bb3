package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
)

// retransmitFor is how long a request or a response waits for a cut link, as TCP would, before the connection is reset.
const retransmitFor = 15 * time.Second

var errReset = errors.New("connection reset")

// Weather describes the delays and losses that the network applies to every message.
type Weather struct {
	MaxDelay time.Duration
	Loss     float64 // the share of messages lost
	// Lose, if set, picks the store's requests and responses that Loss applies to. No overlay message is then lost.
	Lose func(*storepb.Request) bool
	// Hold, if set, returns an extra delay for a request and for its response.
	Hold func(*storepb.Request) time.Duration
	// Watch, if set, is called for each delivered request, with the combined size of the request and its response.
	Watch func(to *Node, req *storepb.Request, bytes int)
}

// SetWeather changes the network's delays and losses.
func (c *Cluster) SetWeather(w Weather) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.weather = w
}

// Cut blocks messages in the directions that cut picks, or none if it is nil.
func (c *Cluster) Cut(cut func(from, to *Node) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cut = cut
	c.wake()
}

// await waits until ready, which is called under c.mu, and reports false if ctx ends first.
func (c *Cluster) await(ctx context.Context, ready func() bool) bool {
	for ctx.Err() == nil {
		c.mu.Lock()
		ok, changed := ready(), c.changed
		c.mu.Unlock()
		if ok {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	return false
}

// travel takes a message from a process to a node, and reports whether it got there.
// req is nil for the overlay's messages, which a cut link drops instead of delaying.
func (c *Cluster) travel(from *Process, to *Node, req *storepb.Request, size int) bool {
	if !c.await(from.ctx, from.thawed) {
		return false
	}
	open := func() bool { return c.cut == nil || !c.cut(from.node, to) }
	c.mu.Lock()
	w, isOpen := c.weather, open()
	delay := 1 + time.Duration(c.rand.Int64N(int64(w.MaxDelay)+1))
	lost := c.rand.Float64() < w.Loss && (w.Lose == nil || req != nil && w.Lose(req))
	c.mu.Unlock()
	if req != nil && w.Hold != nil {
		delay += w.Hold(req)
	}
	if !isOpen && req != nil {
		ctx, cancel := context.WithTimeout(from.ctx, retransmitFor)
		defer cancel()
		isOpen = c.await(ctx, open)
	}
	if !isOpen || to.asleep.Load() != nil {
		return false
	}
	onLinks, sent := c.transmit(from, to, size)
	if !sent || wait.For(c.ctx, delay+onLinks) != nil || lost {
		return false
	}
	return c.await(c.ctx, func() bool { return !to.frozen || to.process == nil })
}

func (c *Cluster) node(id overlay.ID) *Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.byID[id]
}

// Send implements overlay.Transport.
func (p *Process) Send(to overlay.ID, m overlay.Message) {
	c := p.node.cluster
	target := c.node(to)
	if !p.Alive() || target == nil {
		return
	}
	c.running.Go(func() {
		if !c.travel(p, target, nil, 0) {
			return
		}
		if receiver := target.Process(); receiver != nil {
			receiver.Ring.Deliver(p.node.ID, m)
		} else if c.await(p.ctx, p.thawed) {
			<-p.opened
			p.Ring.Unreachable(to)
		}
	})
}

// Call implements the store's network. As on a real one, a request may be handled after its sender has given up.
func (p *Process) Call(ctx context.Context, to overlay.ID, req *storepb.Request) (*storepb.Response, error) {
	encoded, err := req.MarshalVT()
	if err != nil || len(encoded) > storepb.MaxMessage {
		panic(fmt.Sprintf("a request of %d bytes cannot be sent: %v", len(encoded), err))
	}
	c := p.node.cluster
	target := c.node(to)
	if !p.Alive() || target == nil {
		return nil, store.ErrNotSent
	}
	type result struct {
		resp *storepb.Response
		err  error
	}
	done := make(chan result, 1)
	c.running.Go(func() {
		growStack(len(encoded))
		resp, err := c.exchange(p, target, encoded)
		done <- result{resp, err}
	})
	select {
	case r := <-done:
		return r.resp, r.err
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-p.ctx.Done():
		return nil, errReset
	}
}

// growStack grows a new goroutine's stack in one step to the size that a request needs. Growing it step by step, from
// deep inside generated code, takes a quarter of the time of a fault test.
//
//go:noinline
func growStack(unknown int) byte {
	var frame [20 << 10]byte
	frame[unknown%len(frame)] = 1
	return frame[0]
}

func (c *Cluster) exchange(from *Process, to *Node, encoded []byte) (*storepb.Response, error) {
	req, resp := new(storepb.Request), new(storepb.Response)
	if err := req.UnmarshalVTUnsafe(encoded); err != nil {
		return nil, err
	}
	if !c.travel(from, to, req, len(encoded)) {
		return nil, errReset
	}
	receiver := to.Process()
	if receiver == nil {
		return nil, fmt.Errorf("connection refused: %w", store.ErrNotSent)
	}
	// The stall is simulated here, because a sleep in the file system would stop virtual time behind Pebble's locks.
	stall := cmp.Or(to.trouble.Load(), new(Trouble)).Stall
	if stall > 0 && (req.Replicate != nil || req.Prepare.GetPromise() != nil || req.Commit != nil) {
		_ = wait.For(c.ctx, stall)
	}
	handled := receiver.Handle(receiver.ctx, from.node.ID, req)
	if handled.Prepared != nil && stall > 0 {
		handled.Prepared.Slow = true
	}
	answer, err := handled.MarshalVT()
	if err != nil || len(answer) > storepb.MaxMessage {
		panic(fmt.Sprintf("a response of %d bytes cannot be sent: %v", len(answer), err))
	}
	c.mu.Lock()
	watch := c.weather.Watch
	c.mu.Unlock()
	if watch != nil {
		watch(to, req, len(encoded)+len(answer))
	}
	if !c.travel(receiver, from.node, req, len(answer)) {
		return nil, errReset
	}
	return resp, resp.UnmarshalVTUnsafe(answer)
}
