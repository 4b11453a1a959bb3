package owner

import (
	"cmp"
	"context"
	"encoding/binary"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
)

// A Reader answers gets and scans.
type Reader struct {
	*Confirmer
	writer *Writer
}

// NewReader returns a reader. It needs a writer, since it reports an expiry only once a majority has the tombstone.
func NewReader(wr *Writer) *Reader { return &Reader{wr.Confirmer, wr} }

// ServeRead answers a get or a scan.
func (rd *Reader) ServeRead(ctx context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response {
	r := readingOf(c, req)
	if req.ReadOptions().GetStale() {
		return rd.readStale(r)
	}
	for {
		h, refusal := Serving(rd.ring.Self, c, r.key)
		if refusal == nil {
			refusal = rd.awaitWrites(ctx, c, h, r.span)
		}
		if refusal != nil {
			return refusal
		}
		expiry := expiries{now: rd.now(h), settled: h.Expired}
		if !c.HoldsRecords() {
			expiry.settled = expiry.now // an index gets its tombstones from the points' owners, so here the clock decides
		}
		pin := rd.pin(c, h)
		resp := r.from(h, &expiry)
		if !resp.OK() {
			return resp
		}
		if resp.Page != nil && pin != nil {
			resp.Page.Pin, resp.Page.Purged = pin, purgedSince(req.Scan.Since, h)
		}
		if req.Scan.GetPin() {
			return h.Sign(resp, 0) // needs no confirmation: a replaced owner's pin is only earlier, which is safe
		}
		if len(expiry.lapsed) > 0 {
			if refusal := rd.writer.expireForReader(ctx, c, h, expiry.lapsed); refusal != nil {
				return refusal
			}
			continue
		}
		if resp.Page != nil && string(resp.Page.Next) == h.To {
			resp.Page.Successor = rd.nextOwner(c.Layout(), h.To)
		}
		return rd.confirmForReader(ctx, r, h, resp)
	}
}

// pin returns a revision below that of every tombstone that a holding makes from now on, or nil outside a point index.
func (rd *Reader) pin(c *replica.Copy, h assign.Holding) []byte {
	if c.Layout().Schema.Role != storepb.Schema_INDEX {
		return nil
	}
	return storepb.Revision(h.Term, rd.clock.NextVersion(h.Watermark))
}

// purgedSince reports whether tombstones that were made after a pin may be gone.
func purgedSince(pin []byte, h assign.Holding) bool {
	return len(pin) == record.RevisionSize && binary.BigEndian.Uint64(pin[8:]) < h.Watermark
}

// nextOwner returns the home of key under ring placement, which saves a scan the lookup for its next page.
func (rd *Reader) nextOwner(l *layout.Layout, key string) []byte {
	if l.Balanced() || key == "" {
		return nil
	}
	owner, _ := rd.ring.View().Owner(l.Position(key))
	return []byte(owner.ID)
}

// confirmForReader returns resp once it is sure to be current, or else a refusal. If the sender is asking the other
// holders itself, this node does not, which saves a round trip.
func (rd *Reader) confirmForReader(ctx context.Context, r reading, h assign.Holding, resp *storepb.Response) *storepb.Response {
	asked, knownTerm := r.req.ReadOptions().GetConfirming(), r.req.Term
	if asked != nil && knownTerm == h.Term {
		if keyspace.FromProto(asked) == h.Interval {
			return cmp.Or(rd.durable(r.copy, h), resp)
		}
		knownTerm = 0 // the holding has been cut since the sender heard of it
	}
	return cmp.Or(rd.Confirmed(ctx, r.copy, h), h.Sign(resp, knownTerm))
}

// awaitWrites waits for the writes in flight, whose callers may have given up and be reading to learn the outcome.
func (rd *Reader) awaitWrites(
	ctx context.Context, c *replica.Copy, h assign.Holding, span keyspace.Interval,
) *storepb.Response {
	if err := rd.writer.queue.Await(ctx, c.ID, span.Intersect(h.Interval)); err != nil {
		return h.Refuse(storepb.Code_BUSY, "%v", err)
	}
	return nil
}

// readStale answers from this node's copy, as it is.
func (rd *Reader) readStale(r reading) *storepb.Response {
	self, c := rd.ring.Self, r.copy
	h := c.HoldingAt(r.key)
	if !h.HeldBy(self) {
		return elsewhere(c, r.key, h)
	}
	now := rd.now(h)
	resp := r.from(h, &expiries{now: now, settled: now})
	if after := c.HoldingAt(r.key); !after.HeldBy(self) || !after.Covers(h.Interval) {
		return refusalFor(self, c, r.key, h, rules.Fenced) // a hand-over may have taken the records away
	}
	return h.Sign(resp, r.req.Term)
}

// A reading is a get or a scan, without the checks of whether this node may answer it.
type reading struct {
	copy *replica.Copy
	req  *storepb.Request
	span keyspace.Interval // all that is asked for
	key  string            // the key whose holders have the answer
}

func readingOf(c *replica.Copy, req *storepb.Request) reading {
	if req.Get != nil {
		key := string(req.Get.Key)
		return reading{c, req, keyspace.Only(key), key}
	}
	span := keyspace.FromProto(req.Scan.Interval)
	if req.Scan.Reverse {
		return reading{c, req, span, span.Last()}
	}
	return reading{c, req, span, span.From}
}

// from reads the part of the answer that lies in a holding.
func (r reading) from(h assign.Holding, expiry *expiries) *storepb.Response {
	if r.req.Get != nil {
		return r.get(expiry)
	}
	return r.scan(r.span.Intersect(h.Interval), expiry)
}

func (r reading) get(expiry *expiries) *storepb.Response {
	found, err := r.copy.Records().Get(r.req.Get.Key)
	if err != nil {
		return storepb.Outcome(err)
	}
	reply := new(storepb.Found)
	if found != nil && expiry.live(found) {
		reply.Record = found.Only(r.req.Get.Read.Fields())
	}
	return &storepb.Response{Found: reply}
}

func (r reading) scan(held keyspace.Interval, expiry *expiries) *storepb.Response {
	scan, records := r.req.Scan, r.copy.Records()
	if scan.Pin {
		return &storepb.Response{Page: &storepb.Page{Next: []byte(held.To)}}
	}
	return withOutline(readPage(r.copy.Layout(), scan, records.SparseCursor(held, expiry.settled), held, expiry), scan, records, held)
}
