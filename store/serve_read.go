package store

import (
	"context"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
)

// ownerGrace is how long another holder gives the owner to answer a read before it does so itself.
const ownerGrace = 400 * time.Millisecond

// A holding is the interval that a node holds round some key, with its mark.
type holding struct {
	keyspace.Interval
	*mark.Mark
}

// answer completes a response from the holding, for a sender who knows the holders of the given term.
func (h holding) answer(resp *storepb.Response, knownTerm uint64) *storepb.Response {
	if knownTerm != h.Term || resp.Code != storepb.Code_OK {
		resp.Mark = h.Mark.Proto(h.Interval)
	}
	return resp
}

func (h holding) refuse(code storepb.Code, format string, args ...any) *storepb.Response {
	return h.answer(refuse(code, format, args...), 0)
}

// holdingAt returns this node's holding round key, or else a response that says where to look.
// sure is false if the node may have been replaced as a holder.
func (s *Store) holdingAt(c *collection, key string) (h holding, sure bool, elsewhere *storepb.Response) {
	fresh := s.fresh()
	h.Interval, h.Mark = c.marks().At(key)
	if h.HeldBy(s.self) {
		return h, fresh && !h.Suspect, nil
	}
	hint := &storepb.Mark{Interval: h.Interval.Proto()}
	if driver, ok := c.claimant(keyspace.Interval{From: key, To: keyspace.After(key)}); ok {
		hint.Holders = append(hint.Holders, []byte(driver))
	}
	if h.Mark != nil {
		hint.Holders = append(hint.Holders, mark.IDsToProto(h.Holders)...)
	}
	return h, false, &storepb.Response{Code: storepb.Code_ELSEWHERE, Mark: hint}
}

func (s *Store) unsure(h holding) *storepb.Response {
	return h.refuse(storepb.Code_UNSURE, "node %s is checking with its fellow holders", s.self)
}

func (s *Store) handingOver(h holding) *storepb.Response {
	return h.refuse(storepb.Code_BUSY, "node %s is handing the keys over", s.self)
}

// serveRead answers with what read makes of the holding round key, if this node may answer.
func (s *Store) serveRead(c *collection, req *storepb.Request, key string, opts *storepb.Read, read func(holding) (*storepb.Response, error)) *storepb.Response {
	h, _, elsewhere := s.holdingAt(c, key)
	if elsewhere == nil && !h.OwnedBy(s.self) {
		if opts.GetForwarded() {
			return h.refuse(storepb.Code_NOT_OWNER, "node %s is no longer the owner", s.self)
		}
		if resp := s.forwardRead(c, req, h); resp != nil {
			return resp
		}
	}

	h, sure, elsewhere := s.holdingAt(c, key)
	// The ring does not watch a node that has left it, so its fellows may go on without it unheard.
	sure = sure && (len(h.Holders) == 1 || s.ring.View().Member)
	switch {
	case elsewhere != nil:
		return elsewhere
	case !h.Keeps(s.self):
		return s.handingOver(h)
	case !sure && !opts.GetPartial():
		return s.unsure(h)
	case !h.Complete() && !opts.GetPartial():
		return h.refuse(storepb.Code_INCOMPLETE, "node %s may lack writes that only absent nodes have", s.self)
	}
	resp, err := read(h)
	if err != nil {
		return outcome(err)
	}
	// A hand-over may have taken the data away during the read.
	if now, m := c.marks().At(key); !m.HeldBy(s.self) || m.Term != h.Term || !now.Covers(h.Interval) {
		return s.handingOver(h)
	}
	resp.Incomplete = !sure || !h.Complete()
	return h.answer(resp, req.Term)
}

// forwardRead returns the owner's answer, or nil if this holder should answer in its place.
func (s *Store) forwardRead(c *collection, req *storepb.Request, h holding) *storepb.Response {
	req = req.CloneVT()
	forward := func(opts *storepb.Read) *storepb.Read {
		return &storepb.Read{Forwarded: true, KeysOnly: opts.GetKeysOnly()}
	}
	if req.Get != nil {
		req.Get.Read = forward(req.Get.Read)
	} else {
		req.Scan.Read = forward(req.Scan.Read)
	}
	ctx, cancel := context.WithTimeout(s.ctx, ownerGrace)
	defer cancel()
	resp, err := s.tell(ctx, h.Holders[0], c, req, ownerGrace)
	if err != nil {
		return nil
	}
	switch resp.Code {
	case storepb.Code_OK, storepb.Code_INVALID:
		return resp
	case storepb.Code_UNSURE, storepb.Code_FAILED, storepb.Code_INCOMPLETE:
		return nil
	}
	return s.handingOver(h)
}

func (s *Store) serveGet(c *collection, req *storepb.Request) *storepb.Response {
	key := string(req.Get.Key)
	// Other holders may already show a write that is in flight, so the owner must not answer from before it.
	if err := c.locks.await(s.ctx, key, hasty); err != nil {
		return outcome(err)
	}
	return s.serveRead(c, req, key, req.Get.Read, func(holding) (*storepb.Response, error) {
		r, err := c.table.Get(req.Get.Key)
		if r == nil || err != nil || !r.Live(s.clock.now()) {
			return &storepb.Response{}, err
		}
		found := &storepb.Record{Expires: r.Expires, Point: r.Point}
		if !req.Get.Read.GetKeysOnly() {
			found.Value = r.Value
		}
		return &storepb.Response{Records: []*storepb.Record{found}}, nil
	})
}
