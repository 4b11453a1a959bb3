package owner

import (
	"bytes"
	"cmp"
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
)

// ServeSpanDelete deletes the first live keys of w's span, as one write of their tombstones.
func (wr *Writer) ServeSpanDelete(
	ctx context.Context, c *replica.Copy, w *storepb.Write, knownTerm uint64,
) *storepb.Response {
	self, span := wr.ring.Self, keyspace.FromProto(w.Span)
	h, refusal := Serving(self, c, span.From)
	if refusal != nil {
		return refusal
	}
	if refusal := wr.CheckCopies(c, h, w.MinCopies); refusal != nil {
		return refusal
	}
	held := span.Intersect(h.Interval)
	deleted := &storepb.Written{Next: []byte(held.To)}
	answer := &storepb.Response{Written: deleted}
	if w.Rehearsal {
		deleted.Revision = storepb.Revision(wr.evaluatorFor(c, h, w).term, wr.clock.NextVersion(wr.Clock(h)))
		return cmp.Or(wr.Confirmed(ctx, c, h), h.Sign(answer, knownTerm))
	}
	now := wr.now(h)
	// The delete skips expired values, so they need tombstones, or an owner with a slower clock would show them again.
	if err := wr.expireIn(ctx, c, h, held, now); err != nil {
		return h.Refuse(storepb.Code_BUSY, "%v", err)
	}
	tombstones, next, err := wr.evaluatorFor(c, h, w).spanDeletes(c.Records(), held, now)
	if err != nil {
		return storepb.Outcome(err)
	}
	if len(tombstones) == 0 {
		deleted.Next = []byte(next)
		return cmp.Or(wr.Confirmed(ctx, c, h), h.Sign(answer, knownTerm))
	}
	deletes := proto.CloneOf(w)
	deletes.Span, deletes.Records = nil, tombstones
	resp := wr.Write(ctx, c, h, deletes)
	if resp.Code == storepb.Code_DENIED {
		return h.Refuse(storepb.Code_BUSY, "another peer has just taken a key of the span")
	}
	if !resp.OK() {
		return resp
	}
	deleted.Next, deleted.Count = []byte(next), resp.Written.Count
	if int(deleted.Count) < len(tombstones) {
		deleted.Next = tombstones[deleted.Count].Key
	}
	return h.Sign(answer, knownTerm)
}

// spanDeletes returns deletes of the first live keys of iv that the sender may change, and where the rest starts. It
// includes the keys that an earlier attempt deleted, so that a retry counts them and reaches every holder.
func (ev *evaluator) spanDeletes(records replica.Records, iv keyspace.Interval, now int64) ([]*storepb.Record, string, error) {
	var tombstones []*storepb.Record
	w, next, examined, size := ev.write, iv.To, 0, 0
	cursor := records.SparseCursor(iv, now)
	if w.Retry {
		cursor.SkipNothing()
	}
	for r := cursor.Next(); r != nil; r = cursor.Next() {
		if examined == maxExamined || len(tombstones) == record.MaxPerWrite || size >= record.PageSize {
			next = string(r.Key)
			break
		}
		examined++
		retried := record.Shows(r, w)
		if retried {
			size += len(r.Value) // the key may have been put again since, and that record is replicated as it is
		}
		if retried || r.Live(now) && bytes.Compare(r.CurrentRevision(), w.Before) < 0 && ev.mayChange(r.Key, r) {
			tombstones = append(tombstones, &storepb.Record{Key: bytes.Clone(r.Key), Deleted: true})
			size += len(r.Key) + record.Overhead
		}
	}
	return tombstones, next, cursor.Close()
}
