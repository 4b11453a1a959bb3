package client

import (
	"context"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// writeFanOut is how many owners one batch is written to at once.
const writeFanOut = 8

// Write sends the sorted records of w to their owners, and returns the fewest copies that any has.
func (cl *Client) Write(ctx context.Context, c *registry.Collection, w *storepb.Write) (copies int, err error) {
	records := w.Records
	if len(records) == 1 {
		return cl.writeRun(ctx, c, w)
	}
	w.Records = nil

	var mu sync.Mutex
	fewest := mark.Copies
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(writeFanOut)
	for len(records) > 0 && ctx.Err() == nil {
		run := w.CloneVT()
		run.Records = records[:cl.runLength(c, records)]
		records = records[len(run.Records):]
		group.Go(func() error {
			copies, err := cl.writeRun(ctx, c, run)
			mu.Lock()
			defer mu.Unlock()
			fewest = min(fewest, copies)
			return err
		})
	}
	cancelled := context.Cause(ctx)
	if err := group.Wait(); err != nil {
		return 0, err
	}
	if len(records) > 0 {
		return 0, cancelled
	}
	return fewest, nil
}

// runLength returns how many of the first records fit one request and, as far as is known, have one owner.
func (cl *Client) runLength(c *registry.Collection, records []*storepb.Record) int {
	first := string(records[0].Key)
	together := c.Layout().Piece(first).Intersect(cl.owners.at(c.ID, first).Interval)
	size := 0
	for i, r := range records {
		if size >= record.PageSize || i == record.MaxPerWrite || !together.Contains(string(r.Key)) {
			return i
		}
		size += int(r.StoredSize()) + record.Overhead
	}
	return len(records)
}

// writeRun writes records in order: each owner takes those at the front that are its own.
func (cl *Client) writeRun(ctx context.Context, c *registry.Collection, w *storepb.Write) (copies int, err error) {
	copies = mark.Copies
	q := &question{client: cl, collection: c, req: &storepb.Request{Write: w}}
	for len(w.Records) > 0 {
		q.key = string(w.Records[0].Key)
		a, err := q.ask(ctx)
		if err != nil {
			return 0, err
		}
		if a.Written == 0 || int(a.Written) > len(w.Records) {
			return 0, q.failure(storeerr.ErrGarbled)
		}
		copies = min(copies, int(a.Copies))
		w.Records = w.Records[a.Written:]
	}
	return copies, nil
}
