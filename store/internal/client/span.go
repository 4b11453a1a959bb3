package client

import (
	"context"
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
	rehearsal := spanDelete{client: cl, collection: c, minCopies: minCopies, rehearsal: true}
	if err := rehearsal.run(ctx, iv); err != nil {
		return 0, err
	}
	d := spanDelete{client: cl, collection: c, minCopies: minCopies}
	err := d.run(ctx, iv)
	return d.deleted.Load(), err
}

// A spanDelete is one pass over the owners of a span.
type spanDelete struct {
	client     *Client
	collection *registry.Collection
	minCopies  int
	rehearsal  bool
	deleted    atomic.Int64
}

func (d *spanDelete) run(ctx context.Context, iv keyspace.Interval) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(piecesDeletedAtOnce)
	for piece := range d.collection.Layout().Cut(iv) {
		group.Go(func() error { return d.runPiece(ctx, piece) })
	}
	return group.Wait()
}

func (d *spanDelete) runPiece(ctx context.Context, piece keyspace.Interval) error {
	for rest, more := piece, true; more; {
		w := &storepb.Write{Span: rest.Proto(), MinCopies: uint32(d.minCopies), Rehearsal: d.rehearsal}
		w.Points = d.collection.Layout().HoldsPoints()
		done := d.client.sessions.name(w)
		a, err := d.client.AskOwner(ctx, d.collection, rest.From, &storepb.Request{Write: w})
		done()
		if err != nil {
			return err
		}
		if !movesOn(a.Written.Next, rest.From) {
			return storeerr.Unavailable(storeerr.ErrGarbled)
		}
		d.deleted.Add(int64(a.Written.Count))
		rest, more = rest.Rest(string(a.Written.Next))
	}
	return nil
}
