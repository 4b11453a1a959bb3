package client

import (
	"context"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// piecesDeletedAtOnce is how many pieces of a span are worked on together.
const piecesDeletedAtOnce = 16

// DeleteSpan has the owners of iv delete its keys, and returns how many that was, even with an error.
// It first asks each whether it could, so that a span is not half deleted over something that was plain before.
func (cl *Client) DeleteSpan(
	ctx context.Context, c *registry.Collection, iv keyspace.Interval, minCopies int,
) (int64, error) {
	if err := cl.settle(ctx, c, iv); err != nil {
		return 0, err
	}
	d := spanDelete{client: cl, collection: c, minCopies: minCopies}
	var pieces []spanPart
	for piece := range c.Layout().Cut(iv) {
		pieces = append(pieces, spanPart{Interval: piece})
	}
	if err := d.run(ctx, pieces); err != nil {
		return 0, err
	}
	err := d.run(ctx, d.rehearsed)
	return d.deleted.Load(), err
}

// A spanPart is a part of a span, with a revision above all that its owner had given at the rehearsal, or nil before that.
type spanPart struct {
	keyspace.Interval
	before []byte
}

// A spanDelete goes over the owners of a span twice: to rehearse, and to delete.
type spanDelete struct {
	client     *Client
	collection *registry.Collection
	minCopies  int
	deleted    atomic.Int64

	mu        sync.Mutex
	rehearsed []spanPart
}

func (d *spanDelete) run(ctx context.Context, parts []spanPart) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(piecesDeletedAtOnce)
	for _, part := range parts {
		group.Go(func() error { return d.runPart(ctx, part) })
	}
	return group.Wait()
}

func (d *spanDelete) runPart(ctx context.Context, part spanPart) error {
	for rest, more := part.Interval, true; more; {
		w := &storepb.Write{Span: rest.Proto(), MinCopies: uint32(d.minCopies), Rehearsal: part.before == nil, Before: part.before}
		w.Points = d.collection.Layout().HoldsPoints()
		done := d.client.sessions.name(w)
		a, err := d.client.AskOwner(ctx, d.collection, rest.From, &storepb.Request{Write: w})
		done()
		if err != nil {
			return err
		}
		if !movesOn(a.Written.Next, rest.From) || w.Rehearsal && len(a.Written.Revision) == 0 {
			return storeerr.Unavailable(storeerr.ErrGarbled)
		}
		end := keyspace.MinEnd(rest.To, string(a.Written.Next))
		if w.Rehearsal {
			d.mu.Lock()
			d.rehearsed = append(d.rehearsed, spanPart{keyspace.Interval{From: rest.From, To: end}, a.Written.Revision})
			d.mu.Unlock()
		}
		d.deleted.Add(int64(a.Written.Count))
		rest, more = rest.Rest(end)
	}
	return nil
}
