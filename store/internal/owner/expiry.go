package owner

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
)

// expiries notes the values that a read finds to have expired, as many as one write can take.
type expiries struct {
	now     int64
	settled int64             // values that expired by this time stay expired without a tombstone
	lapsed  []*storepb.Record // tombstones for the other expired values
}

func (e *expiries) live(r *storepb.Record) bool {
	live := r.Live(e.now)
	if !live && r.Live(e.settled) && len(e.lapsed) < record.MaxPerWrite {
		e.lapsed = append(e.lapsed, &storepb.Record{Key: bytes.Clone(r.Key), Deleted: true})
	}
	return live
}

// Expire writes tombstones for the expired values in those parts of iv that this node owns. If holders went by their
// own clocks instead, a lock that was seen to be free could come back after a failover.
func (wr *Writer) Expire(ctx context.Context, c *replica.Copy, iv keyspace.Interval) error {
	var failures []error
	for held := range c.Assignments().Within(iv) {
		if h, refusal := Serving(wr.ring.Self, c, held.From); refusal == nil && c.HoldsRecords() {
			failures = append(failures, wr.expireIn(ctx, c, h, held.Intersect(h.Interval), wr.now(h)))
		}
	}
	return errors.Join(failures...)
}

func (wr *Writer) expireIn(
	ctx context.Context, c *replica.Copy, h assign.Holding, iv keyspace.Interval, now int64,
) error {
	for _, part := range c.Records().Expiring(iv, now) {
		expiry := expiries{now: now}
		err := c.Records().Each(part, func(r *storepb.Record) bool {
			expiry.live(r)
			return true
		})
		if err != nil {
			return err
		}
		if refusal := wr.writeTombstones(ctx, c, h, expiry.lapsed); refusal != nil {
			return &peers.Refusal{From: wr.ring.Self, Response: refusal}
		}
	}
	return nil
}

// termWait is how long a reader waits for the new term that it has asked for, which a copy under way may hold up.
const termWait = 250 * time.Millisecond

// expireForReader writes tombstones, unless there are too many: it then first asks for a new term, whose assignment
// expires all the values at once.
func (wr *Writer) expireForReader(
	ctx context.Context, c *replica.Copy, h assign.Holding, lapsed []*storepb.Record,
) *storepb.Response {
	if len(lapsed) == record.MaxPerWrite && !wr.replica.Needs.Has(h.Term, replica.Lapsed) {
		wr.replica.Needs.Add(h.Term, replica.Lapsed)
		for began := time.Now(); wr.unchanged(c, h) == nil && time.Since(began) < termWait; {
			if err := wr.life.Sleep(ctx, time.Millisecond); err != nil {
				return storepb.Outcome(err)
			}
		}
	}
	return wr.writeTombstones(ctx, c, h, lapsed)
}

// writeTombstones deletes those of the given keys that still have an expired value, as many as fit one write.
func (wr *Writer) writeTombstones(
	ctx context.Context, c *replica.Copy, h assign.Holding, lapsed []*storepb.Record,
) *storepb.Response {
	slices.SortFunc(lapsed, (*storepb.Record).CompareKey)
	lapsed = ownedPart(h, lapsed)
	if len(lapsed) == 0 {
		return nil
	}
	return wr.commit(ctx, c, h, lapsed, 0, func(d *draft) ([]*storepb.Record, error) {
		ev := wr.evaluatorFor(c, h, nil)
		_, tombstones, err := ev.all(d, lapsed, ev.expire)
		return tombstones, err
	}).refusal
}
