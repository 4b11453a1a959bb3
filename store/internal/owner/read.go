package owner

import (
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/keylock"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/task"
)

// ownerGrace is how long another holder gives the owner to answer a read before it does so itself.
const ownerGrace = 400 * time.Millisecond

// A Reader answers gets and scans.
type Reader struct {
	life   *task.Life
	self   overlay.ID
	clock  *clock.Clock
	caller *peers.Caller
	locks  *keylock.Set
}

// NewReader returns a reader that waits for the writes in flight under the given locks.
func NewReader(life *task.Life, self overlay.ID, clk *clock.Clock, caller *peers.Caller, locks *keylock.Set) *Reader {
	return &Reader{life: life, self: self, clock: clk, caller: caller, locks: locks}
}

// Serve answers a request that has a Get or a Scan.
func (rd *Reader) Serve(ctx context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response {
	r := readingOf(c, req)
	key := r.key
	if req.Get != nil {
		// Other holders may already show a write that is in flight, so the owner must not answer from before it.
		// A write that takes long is waiting for a holder that has stopped answering, and reads go on meanwhile.
		if err := rd.locks.Await(ctx, c.ID, key, peers.Short); err != nil && !errors.Is(err, keylock.ErrBusy) {
			return storepb.Outcome(err)
		}
	}
	opts := req.ReadOptions()
	h, access := c.ReadAccess(key)
	if h.HeldBy(rd.self) && !h.OwnedBy(rd.self) {
		if opts.GetForwarded() {
			return h.Refuse(storepb.Code_NOT_OWNER, "node %s is no longer the owner", rd.self)
		}
		if resp := rd.forward(ctx, c, req, key, h); resp != nil {
			return resp
		}
		h, access = c.ReadAccess(key)
	}

	doubtful := access == rules.Unsure || access == rules.Incomplete
	if allowed := access == rules.Granted || doubtful && opts.GetPartial(); !allowed {
		return refusalFor(rd.self, c, key, h, access)
	}
	return rd.answer(r, h, doubtful)
}

// ServeStale answers from this node's copy, as it is. One that was not whole when its term began would show
// keys to be absent that have always been there, so it answers only a partial read.
func (rd *Reader) ServeStale(c *replica.Copy, req *storepb.Request) *storepb.Response {
	r := readingOf(c, req)
	h := c.HoldingAt(r.key)
	if !h.HeldBy(rd.self) {
		return elsewhere(c, r.key, h)
	}
	incomplete := h.Basis < max(h.Term, 1)
	if incomplete && !req.ReadOptions().Partial {
		return refusalFor(rd.self, c, r.key, h, rules.Incomplete)
	}
	return rd.answer(r, h, incomplete)
}

func (rd *Reader) answer(r reading, h mark.Holding, incomplete bool) *storepb.Response {
	now := rd.clock.Now()
	resp := r.from(h, liveness{of: func(found *storepb.Record) bool { return found.Live(now) }, ignoresBefore: now})
	if !resp.OK() {
		return resp
	}
	if !stillHeld(rd.self, r.copy, r.key, h) {
		return refusalFor(rd.self, r.copy, r.key, h, rules.Fenced)
	}
	if r.req.Get != nil {
		resp.Found.Incomplete = incomplete
	} else {
		resp.Page.Incomplete = incomplete
	}
	return h.Sign(resp, r.req.Term)
}

// forward returns the owner's answer, or nil if this holder should answer in its place.
func (rd *Reader) forward(
	ctx context.Context, c *replica.Copy, req *storepb.Request, key string, h mark.Holding,
) *storepb.Response {
	req = proto.CloneOf(req)
	req.Origin = nil // its rights have been checked, and only a member may forward
	forwarded := &storepb.Read{Forwarded: true, KeysOnly: req.ReadOptions().GetKeysOnly()}
	if req.Get != nil {
		req.Get.Read = forwarded
	} else {
		req.Scan.Read = forwarded
	}
	grace, cancel := rd.life.WithTimeout(ctx, ownerGrace+rd.caller.RoundTrip(h.Holders[0]))
	defer cancel()
	resp, err := rd.caller.CallWithLayout(grace, h.Holders[0], c.Collection, req, ownerGrace)
	if err != nil && ctx.Err() != nil {
		return storepb.Outcome(ctx.Err()) // the owner has not had its time
	}
	if err != nil {
		return nil
	}
	switch resp.Code {
	case storepb.Code_OK, storepb.Code_INVALID:
		return resp
	case storepb.Code_UNSURE, storepb.Code_FAILED, storepb.Code_INCOMPLETE, storepb.Code_NO_DISK:
		return nil
	}
	return refusalFor(rd.self, c, key, h, rules.Fenced)
}
