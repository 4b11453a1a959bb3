package owner

import (
	"context"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
)

// writeStrictly is write for a strict collection, but returns the whole answer. It may take only the first records.
func (wr *Writer) writeStrictly(
	ctx context.Context, c *replica.Copy, h mark.Holding, w *storepb.Write, sent []*storepb.Record,
) *storepb.Response {
	var rulings []ruling
	stored, refusal := wr.commit(ctx, c, h, sent, func(d *draft) (records []*storepb.Record, err error) {
		rulings, err = wr.judgeOf(h, w).all(d, sent)
		for _, r := range rulings {
			if r.record != nil {
				records = append(records, r.record)
			}
		}
		return records, err
	})
	if refusal == nil && len(stored) == 0 {
		refusal = wr.confirmed(ctx, c, h) // the rest of its group has shown the term to stand only for their own keys
	}
	if refusal != nil {
		return refusal
	}
	first := rulings[0]
	if first.failure != "" {
		return h.Refuse(storepb.Code_CONDITION_FAILED, "%s", first.failure)
	}
	written := &storepb.Written{Count: uint32(len(rulings)), Copies: uint32(len(h.Holders)), Revision: first.revision}
	return &storepb.Response{Written: written}
}

func (wr *Writer) judgeOf(h mark.Holding, w *storepb.Write) *judge {
	return &judge{versioner: versioner{clock: wr.clock, mark: h.Mark, write: w}, now: wr.clock.Now()}
}

// confirmed follows a look at the records of a holding. It returns a refusal unless what was seen is current.
func (wr *Writer) confirmed(ctx context.Context, c *replica.Copy, h mark.Holding) *storepb.Response {
	if err := wr.confirmer.confirm(ctx, c, h); err != nil {
		return h.Refuse(storepb.Code_BUSY, "no majority of the holders confirms the owner: %v", err)
	}
	if !stillSteady(c, h) {
		return refusalFor(wr.ring.Self, c, h.From, h, rules.Fenced)
	}
	return nil
}

// ServeStrictRead answers a get or a scan in a strict collection. It is the writer's work,
// since a value that has expired is not shown to be gone until every holder has its tombstone.
func (wr *Writer) ServeStrictRead(ctx context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response {
	r := readingOf(c, req)
	for {
		h, refusal := Owned(wr.ring.Self, c, r.key)
		if refusal == nil {
			refusal = wr.awaitWrites(ctx, c, h, r.span)
		}
		if refusal != nil {
			return refusal
		}
		life := expiries{now: wr.clock.Now()}
		resp := r.from(h, liveness{of: life.live})
		if !resp.OK() {
			return resp
		}
		if len(life.lapsed) > 0 {
			if refusal := wr.bury(ctx, c, h, life.lapsed); refusal != nil {
				return refusal
			}
			continue
		}
		if len(h.Holders) == 1 {
			refusal = wr.awaitWrites(ctx, c, h, r.span) // what it has seen may be on no disk yet
		}
		if refusal == nil {
			refusal = wr.confirmed(ctx, c, h)
		}
		if refusal != nil {
			return refusal
		}
		return h.Sign(resp, req.Term)
	}
}

// awaitWrites lets the writes that have arrived end first.
// Their callers may have given up, and be asking what came of them.
func (wr *Writer) awaitWrites(
	ctx context.Context, c *replica.Copy, h mark.Holding, span keyspace.Interval,
) *storepb.Response {
	if err := wr.queue.Await(ctx, c.ID, span.Intersect(h.Interval)); err != nil {
		return h.Refuse(storepb.Code_BUSY, "%v", err)
	}
	return nil
}
