package store

import (
	"cmp"
	"context"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/diskerr"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

// A scope is what an operation works on.
type scope uint8

const (
	wholeNode    scope = iota
	existingCopy       // this node's copy of the request's collection; without one the caller is sent elsewhere
	anyCopy            // this node's copy of the request's collection, made if need be
)

// operationOf returns the row for a request, or for the one that it relays, or else nil.
func operationOf(req *request) (*operation, *request) {
	if req.Relay != nil {
		req = req.Relay.Request
	}
	if req == nil || req.Relay != nil {
		return nil, nil
	}
	for i := range operations {
		if op := &operations[i]; op.is(req) {
			return op, req
		}
	}
	return nil, nil
}

// TraitsOf tells a Network how to carry a request.
func TraitsOf(req *storepb.Request) storepb.Traits {
	op, inner := operationOf(req)
	if op == nil {
		return storepb.Traits{}
	}
	traits := storepb.Traits{Depth: op.depth, Bulk: op.bulk != nil && op.bulk(inner)}
	if req.Relay != nil {
		traits.Depth++
	}
	return traits
}

// A server lets requests in by the table of operations, and passes each to its handler.
type server struct {
	life     *task.Life
	self     overlay.ID
	guard    guard
	registry *registry.Registry
	replica  *replica.Replica
	fault    error // why the disk cannot be used, in which case the replica is an empty one
	serving  *parts
}

func (s *server) handle(ctx context.Context, from overlay.ID, req *request) *response {
	if !s.life.Enter() {
		return storepb.Refuse(storepb.Code_FAILED, "node %s is stopping: %v", s.self, s.life.Err())
	}
	defer s.life.Exit()
	op, _ := operationOf(req)
	if op == nil {
		return storepb.Refuse(storepb.Code_INVALID, "the request has no operation that this node knows")
	}
	origin, refusal := s.guard.senderOf(from, req)
	if refusal == nil {
		refusal = s.guard.checkRole(origin, op)
	}
	if refusal != nil {
		return refusal
	}
	if req.Relay != nil {
		return s.relay(ctx, origin, req.Relay)
	}
	if op.bounds != nil {
		if err := op.bounds(req); err != nil {
			return storepb.Refuse(storepb.Code_INVALID, "%v", err)
		}
	}
	if fault := s.diskFault(); fault != nil {
		return s.withoutDisk(fault)
	}
	if op.scope == wholeNode {
		return op.serve(ctx, call{parts: s.serving, request: req, sender: origin})
	}
	resp := s.handleInCollection(ctx, op, call{parts: s.serving, request: req, sender: origin})
	if req.Forward != nil && req.Get != nil {
		return s.forward(ctx, origin, req, resp)
	}
	if req.Locate != nil && resp.Code == storepb.Code_ELSEWHERE && op.depth > 0 {
		s.addHolders(ctx, origin, req, resp)
	}
	return resp
}

// forward passes on a get that this node has refused, with its sender's rights, or else returns this node's answer. A
// large answer is not worth sending back along the path, so the sender is told where to fetch it.
func (s *server) forward(ctx context.Context, from sender, req *request, resp *response) *response {
	const largestAnswer = 8 << 10
	hops := len(req.Forward.Path)
	switch {
	case resp.Code == storepb.Code_ELSEWHERE || resp.Code == storepb.Code_NOT_OWNER:
		req.Origin = []byte(from.unlessMember())
		return s.serving.client.Forward(ctx, req, resp)
	case resp.Code == storepb.Code_DENIED:
		return resp
	case hops > 1 && resp.SizeVT() > largestAnswer && resp.OK():
		resp = &response{Code: storepb.Code_ELSEWHERE, Assignment: resp.Assignment, Layout: resp.Layout}
	}
	resp.Forwarded = &storepb.Forwarded{Hops: uint32(hops), Server: []byte(s.self)}
	return resp
}

// addHolders puts the holders of a key ahead of the nodes that a refusal names.
func (s *server) addHolders(ctx context.Context, from sender, req *request, resp *response) {
	found := s.serving.client.Locate(ctx, req.Collection, req.Locate)
	resp.Assignment = &storepb.Assignment{Holders: append(assign.IDsToProto(found.Holders), resp.Assignment.GetHolders()...)}
	if c := s.registry.Find(req.Collection); !from.Limited() || c != nil && from.Cover(c.Layout().Name) {
		resp.Assignment.Interval = found.Interval.Proto() // its bounds are keys, which only a permitted sender may see
	}
	if found.Silent && len(found.Holders) == 0 {
		resp.Code, resp.Detail = storepb.Code_FAILED, fmt.Sprintf("no neighbour of node %s that answers has the keys", s.self)
	}
}

// relay passes a request on with its sender's rights.
func (s *server) relay(ctx context.Context, from sender, relay *storepb.Relay) *response {
	if refusal := s.guard.checkRelay(from, overlay.ID(relay.To)); refusal != nil {
		return refusal
	}
	if !from.isMember() {
		relay.Request.Origin = []byte(from.id)
	}
	return s.serving.caller.ServeRelay(ctx, relay)
}

func (s *server) diskFault() error { return cmp.Or(s.fault, s.replica.Err()) }

// withoutDisk refuses a request. The refusal has a status, in case the request was a Describe.
func (s *server) withoutDisk(fault error) *response {
	resp := storepb.Refuse(storepb.Code_NO_DISK, "node %s cannot use its disk: %v", s.self, fault)
	status := &storepb.Status{Fault: fault.Error(), Backlog: 1, Full: diskerr.Of(fault) == diskerr.Full}
	resp.Description = &storepb.Description{Status: status, Leaving: true}
	return resp
}

// handleInCollection serves a request for a collection, and sees to it that both sides end up with the newer of their
// layouts. Only a member's layout is believed.
func (s *server) handleInCollection(ctx context.Context, op *operation, c call) *response {
	fromMember := c.isMember()
	collection := s.registry.Find(c.Collection)
	behind := collection == nil || collection.Layout().Stamp < c.Stamp
	if c.Layout != nil && fromMember && behind {
		adopted, err := s.registry.AdoptDescriptor(c.Layout)
		if err != nil {
			return storepb.Refuse(storepb.Code_INVALID, "%v", err)
		}
		if adopted.ID == c.Collection {
			collection = adopted
		}
	}
	switch {
	case collection == nil && op.scope == existingCopy:
		return &response{Code: storepb.Code_ELSEWHERE}
	case collection == nil || fromMember && collection.Layout().Stamp < c.Stamp:
		return &response{Code: storepb.Code_NEED_DESCRIPTOR}
	}
	if refusal := s.guard.checkCollection(op, c, collection); refusal != nil {
		return refusal
	}
	c.signWrite(c.Write, collection.Layout())
	resp := s.serveOnCopy(ctx, op, c, collection)
	if l := collection.Layout(); l.Stamp > c.Stamp {
		resp.Layout = l.Descriptor
	}
	return resp
}

func (s *server) serveOnCopy(ctx context.Context, op *operation, c call, collection *registry.Collection) *response {
	if collection.Dropped() || op.scope == existingCopy && s.replica.Find(collection.ID) == nil {
		return &response{Code: storepb.Code_ELSEWHERE}
	}
	local, err := s.replica.CopyOf(collection)
	if err != nil {
		return storepb.Outcome(err)
	}
	c.copy = local
	resp := op.serve(ctx, c)
	if resp.Code == storepb.Code_NOT_OWNER {
		s.serving.handovers.CheckOwner(overlay.ID(resp.Assignment.Holders[0]))
	}
	return resp
}

// checkedReplies is a network that turns a successful response without the expected reply into an error.
type checkedReplies struct{ Network }

func (n checkedReplies) Call(ctx context.Context, to overlay.ID, req *request) (*response, error) {
	op, _ := operationOf(req)
	resp, err := n.Network.Call(ctx, to, req)
	if resp.OK() && op.reply != nil && !op.reply(resp) {
		return nil, fmt.Errorf("%w: it has no reply to the request %q", storeerr.ErrGarbled, op.name)
	}
	return resp, err
}

// A loopback is the network by which a node calls itself.
type loopback struct{ server *server }

func (l loopback) Call(ctx context.Context, self overlay.ID, req *request) (*response, error) {
	const changesOthers = 4 // the depth of the requests that write to the index or to the catalog
	runsOn := req.Write != nil || TraitsOf(req).Depth == changesOthers
	if runsOn {
		req = proto.CloneOf(req) // the handler may still use the request after the caller has returned
	}
	if !runsOn || ctx.Done() == nil {
		return l.server.handle(ctx, self, req), nil
	}
	// These requests wait for other nodes. Like requests sent to another node, they go on if the caller gives up.
	life := l.server.life
	done := make(chan *response, 1)
	if !life.Go(func() { done <- l.server.handle(life.Context(), self, req) }) {
		return nil, fmt.Errorf("%w: %w", ErrNotSent, life.Err())
	}
	select {
	case resp := <-done:
		return resp, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
