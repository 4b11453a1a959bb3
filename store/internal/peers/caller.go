package peers

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

// A Patience is how long a node may take to answer a ping before a call to it is given up.
// A call lasts for as long as pings are answered, so a large transfer is not mistaken for a frozen node.
// A few of the link's round trips are added to it.
type Patience = time.Duration

// The usual patiences.
const (
	Short  Patience = 400 * time.Millisecond // where another node could answer instead
	Normal Patience = 2 * time.Second
	Long   Patience = 10 * time.Second // for transfers, whose own data may delay the ping
)

// Near is the longest round trip at which processors and disks, and not the link, dominate a request's time.
const Near = 2 * time.Millisecond

// CallTimeout bounds a call to a node that goes on answering pings.
const CallTimeout = time.Minute

// A small descriptor is attached to every request while it is new, which saves receivers a round trip to ask for it.
const (
	smallDescriptor = 512
	newsFor         = 2 * time.Second
)

// A Network carries requests to the stores of nodes.
type Network interface {
	Call(ctx context.Context, to overlay.ID, req *storepb.Request) (*storepb.Response, error)
}

// A Refusal is a response other than OK, as an error.
type Refusal struct {
	From     overlay.ID
	Response *storepb.Response
}

func (r *Refusal) Error() string {
	if r.Response.Detail != "" {
		return r.Response.Detail
	}
	return fmt.Sprintf("node %s answered %v", r.From, r.Response.Code)
}

// A Caller sends requests to one node at a time, which may be this one.
// Each of Call, CallWithLayout and CallWithRetries builds on the one before.
type Caller struct {
	self     overlay.ID
	local    Network
	links    *links
	registry *registry.Registry
}

// NewCaller returns a caller that reaches this node through local, and the others through remote.
func NewCaller(life *task.Life, ring *Ring, known *registry.Registry, local, remote Network) *Caller {
	return &Caller{self: ring.Self, local: local, links: newLinks(life, ring, remote), registry: known}
}

// RoundTrip returns the least time that a call to a node has lately taken, or 0 if that is not known.
func (c *Caller) RoundTrip(to overlay.ID) time.Duration { return c.links.trips.At(to).took }

// Distance is like RoundTrip, but returns 0 if the node has not been measured lately, so that callers try it again.
func (c *Caller) Distance(to overlay.ID) time.Duration {
	if trip := c.links.trips.At(to); time.Since(trip.heard) < 4*tripPeriod {
		return trip.took
	}
	return 0
}

// Call sends a request once.
func (c *Caller) Call(
	ctx context.Context, to overlay.ID, req *storepb.Request, patience Patience,
) (*storepb.Response, error) {
	if to == c.self {
		return c.local.Call(ctx, to, req)
	}
	return c.links.call(ctx, to, req, patience)
}

// Answers reports whether a node takes a small request within its patience, directly or through a neighbour.
func (c *Caller) Answers(ctx context.Context, to overlay.ID, req *storepb.Request, patience Patience) bool {
	c.links.distrust(to) // so that a probe starts at once
	resp, err := c.Call(ctx, to, req, patience)
	return err == nil && resp.OK()
}

// CallWithLayout sends a request about a collection. Both sides end up with the newer of their layouts.
func (c *Caller) CallWithLayout(
	ctx context.Context, to overlay.ID, about *registry.Collection, req *storepb.Request, patience Patience,
) (*storepb.Response, error) {
	l := about.Layout()
	req.Collection, req.Stamp, req.Layout = about.ID, l.Stamp, nil
	if about.Age() < newsFor && about.ID != layout.CatalogID && l.SizeVT() <= smallDescriptor {
		req.Layout = l.Descriptor
	}
	resp, err := c.Call(ctx, to, req, patience)
	if err == nil && resp.Code == storepb.Code_NEED_DESCRIPTOR {
		req.Layout = l.Descriptor
		resp, err = c.Call(ctx, to, req, patience)
	}
	if err == nil && resp.Layout != nil {
		_, err = c.registry.AdoptDescriptor(resp.Layout)
	}
	return resp, err
}

// CallWithRetries sends a request that may be repeated, and returns a refusal as an error too.
// A hand-over takes dozens of calls, so one broken connection must not send it back to the start.
func (c *Caller) CallWithRetries(
	ctx context.Context, to overlay.ID, about *registry.Collection, req *storepb.Request, patience Patience,
) (*storepb.Response, error) {
	const attempts = 3
	resp, err := c.CallWithLayout(ctx, to, about, req, patience)
	for attempt := 1; attempt < attempts && brokeMidway(err) && ctx.Err() == nil; attempt++ {
		var again error
		resp, again = c.CallWithLayout(ctx, to, about, req, patience)
		if again == nil {
			err = nil // otherwise the first error stands: that attempt may have been handled
		}
	}
	if err == nil && !resp.OK() {
		err = &Refusal{to, resp}
	}
	return resp, err
}

func brokeMidway(err error) bool {
	return err != nil && !errors.Is(err, errSilent) && !errors.Is(err, storeerr.ErrNotSent)
}

// ServeRelay passes a request on to a node that its sender cannot reach. The request is not itself a relay.
func (c *Caller) ServeRelay(ctx context.Context, relay *storepb.Relay) *storepb.Response {
	to := overlay.ID(relay.To)
	if to == c.self {
		return storepb.Refuse(storepb.Code_INVALID, "a relayed request must go straight to another node")
	}
	timeout := CallTimeout
	if relay.Request.Ping != nil {
		timeout = Long
	}
	ctx, cancel := c.links.life.WithTimeout(ctx, timeout)
	defer cancel()
	resp, err := c.links.network.Call(ctx, to, relay.Request)
	if err != nil {
		return storepb.Outcome(err)
	}
	return resp
}
