package client

import (
	"context"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
)

// A get whose holders are not cached is forwarded along the path of a lookup, and its answer returns the same way. That
// saves a round trip and a new connection. If anything goes wrong on the way, the sender makes the lookup itself.

const (
	// MaxForwards bounds the path of a get.
	MaxForwards = 16
	// maxForwarding is how many gets a node passes on at once. Each waits for another request of the same kind, so to
	// avoid deadlock the limit must stay well below what one peer may have in flight.
	maxForwarding = 128
)

func forwardOf(s overlay.Search) *storepb.Forward {
	return &storepb.Forward{Target: uint64(s.Target), Rule: uint32(s.Rule), Stage: uint32(s.Stage), Path: assign.IDsToProto(s.Path)}
}

// forward sends a get towards a position. It returns the answer, or else any holders that were named.
func (r *round) forward(ctx context.Context, at overlay.Position) (_ Answer, named []overlay.ID, ok bool) {
	q, cl := r.request, r.request.client
	search := overlay.Search{Target: at, Rule: cl.ring.Rule, Path: []overlay.ID{cl.ring.Self}}
	next, found := cl.ring.NextHop(&search)
	if !found || next.ID == cl.ring.Self {
		return Answer{}, nil, false
	}
	req := &storepb.Request{Get: q.req.Get, Forward: forwardOf(search)}
	resp, err := cl.caller.CallWithLayout(ctx, next.ID, q.collection, req, peers.Short)
	if err != nil {
		return Answer{}, nil, false
	}
	q.hops += int(resp.Forwarded.GetHops())
	a, ok := r.accept(resp, assign.Holding{}, overlay.ID(resp.Forwarded.GetServer()))
	return a, assign.IDsFromProto(resp.Assignment.GetHolders()), ok
}

// Forward passes on a get that this node has had to refuse, and returns the answer, or else that refusal.
func (cl *Client) Forward(ctx context.Context, req *storepb.Request, refusal *storepb.Response) *storepb.Response {
	if len(req.Forward.Path) >= MaxForwards || !cl.forwarding.TryAcquire(1) {
		return refusal
	}
	defer cl.forwarding.Release(1)
	search := overlay.Search{
		Target: overlay.Position(req.Forward.Target % cl.ring.Space.Size()), Rule: overlay.Rule(req.Forward.Rule),
		Stage: uint8(req.Forward.Stage), Path: append(assign.IDsFromProto(req.Forward.Path), cl.ring.Self),
	}
	next, found := cl.nextFor(ctx, req, refusal, &search)
	if !found {
		return refusal
	}
	onward := proto.CloneOf(req)
	onward.Forward = forwardOf(search)
	resp, err := cl.caller.Call(ctx, next, onward, peers.Short)
	// Only the home's neighbours cache holders, since they are connected to them. Other nodes would have to dial.
	if _, near := cl.ring.View().Owner(search.Target); near && resp.OK() && resp.Assignment != nil {
		iv, m := assign.FromProto(resp.Assignment)
		cl.located.set(req.Collection, iv, m)
	} else if cached := cl.located.at(req.Collection, string(req.Get.Key)); cached.Assignment != nil {
		cl.located.set(req.Collection, cached.Interval, nil)
	}
	if err != nil {
		return &storepb.Response{Code: storepb.Code_ELSEWHERE}
	}
	return resp
}

// nextFor returns a holder if this node knows of one, or is the home and can find one, and otherwise the next hop.
func (cl *Client) nextFor(ctx context.Context, req *storepb.Request, refusal *storepb.Response, s *overlay.Search) (overlay.ID, bool) {
	var holders []overlay.ID
	if refusal.Code == storepb.Code_NOT_OWNER {
		holders = assign.IDsFromProto(refusal.Assignment.GetHolders())
	} else if cached := cl.located.at(req.Collection, string(req.Get.Key)); cached.Assignment != nil {
		holders = cached.Holders
	} else if next, found := cl.ring.NextHop(s); next.ID != cl.ring.Self {
		return next.ID, found && !slices.Contains(s.Path, next.ID)
	} else {
		holders = cl.Locate(ctx, req.Collection, &storepb.Locate{Key: req.Get.Key}).Holders
	}
	if holders = list.Without(cl.inOrder(holders, req.Get.Read), s.Path...); len(holders) == 0 {
		return "", false
	}
	return holders[0], true
}
