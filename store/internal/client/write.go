package client

import (
	"context"
	"errors"
	"sync"

	"google.golang.org/protobuf/proto"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

const (
	// A batch is cut into runs of records, one for each request. runBytesAtOnce bounds the bytes of the runs in flight,
	// of which each counts as at least runFloor.
	runBytesAtOnce = 8 * record.PageSize
	runFloor       = runBytesAtOnce / 64
)

// An Ack describes an acknowledged write.
type Ack struct {
	Copies   int    // the fewest that any of its records has
	Revision []byte // the key's new revision, if the write had one record
}

// Write gives w its identity, and sends its sorted records to their owners.
func (cl *Client) Write(ctx context.Context, c *registry.Collection, w *storepb.Write) (Ack, error) {
	return cl.WriteEntries(ctx, c, w, nil)
}

// WriteEntries is Write for a point index. If an owner refuses the write's clock, it is retried with the owner's, but
// only if current reports that the points have no later versions, whose tombstones might have been purged.
func (cl *Client) WriteEntries(ctx context.Context, c *registry.Collection, w *storepb.Write, current func() bool) (Ack, error) {
	records := w.Records
	if len(records) == 0 {
		return Ack{}, nil
	}
	if err := cl.settle(ctx, c, record.Span(records)); err != nil {
		return Ack{}, err
	}
	done := cl.sessions.name(w)
	defer done()
	if len(records) == 1 {
		return cl.writeRun(ctx, c, w, current)
	}
	w.Records = nil

	var mu sync.Mutex
	fewest := assign.MaxCopies
	group, ctx := errgroup.WithContext(ctx)
	underWay := semaphore.NewWeighted(runBytesAtOnce)
	for len(records) > 0 && ctx.Err() == nil {
		length, size := cl.nextRun(c, records)
		cost := int64(min(max(size, runFloor), record.PageSize))
		if underWay.Acquire(ctx, cost) != nil {
			break
		}
		run := proto.CloneOf(w)
		run.Records, records = records[:length], records[length:]
		group.Go(func() error {
			defer underWay.Release(cost)
			ack, err := cl.writeRun(ctx, c, run, current)
			mu.Lock()
			defer mu.Unlock()
			fewest = min(fewest, ack.Copies)
			return err
		})
	}
	cancelled := context.Cause(ctx)
	if err := group.Wait(); err != nil {
		return Ack{}, err
	}
	if len(records) > 0 {
		return Ack{}, cancelled
	}
	return Ack{Copies: fewest}, nil
}

// nextRun returns how many of the first records fit one request and, as far as is known, have one owner.
func (cl *Client) nextRun(c *registry.Collection, records []*storepb.Record) (length, size int) {
	first := string(records[0].Key)
	together := c.Layout().Piece(first).Intersect(cl.owners.at(c.ID, first).Interval)
	for i, r := range records {
		if size >= record.PageSize || i == record.MaxPerWrite || !together.Contains(string(r.Key)) {
			return i, size
		}
		size += int(r.StoredSize()) + record.Overhead
	}
	return len(records), size
}

// writeRun writes records in order: each owner takes those at the front that are its own.
func (cl *Client) writeRun(ctx context.Context, c *registry.Collection, w *storepb.Write, current func() bool) (Ack, error) {
	ack := Ack{Copies: assign.MaxCopies}
	q := &request{client: cl, collection: c, req: &storepb.Request{Write: w}, current: current}
	for len(w.Records) > 0 {
		q.key = string(w.Records[0].Key)
		a, err := q.ask(ctx)
		if err != nil {
			if q.uncertain && errors.Is(err, storeerr.ErrUncertain) && !w.Versioned && !w.Reindex {
				cl.unsettled.add(c.ID, w)
			}
			return Ack{}, err
		}
		written := a.Written
		if written.Count == 0 || int(written.Count) > len(w.Records) {
			return Ack{}, q.failure(storeerr.ErrGarbled)
		}
		ack = Ack{min(ack.Copies, int(written.Copies)), written.Revision}
		w.Records = w.Records[written.Count:]
	}
	return ack, nil
}
