package client

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

const piecesDeletedAtOnce = 16

// DeleteSpan has the owners of iv delete its keys, and returns how many they deleted, even with an error. It rehearses
// with every owner first, so that a foreseeable refusal does not leave the span half deleted.
func (cl *Client) DeleteSpan(
	ctx context.Context, c *registry.Collection, iv keyspace.Interval, minCopies int,
) (int64, error) {
	if err := cl.settle(ctx, c, iv); err != nil {
		return 0, err
	}
	d := spanDelete{client: cl, collection: c, minCopies: minCopies}
	pieces := list.Map(slices.Collect(c.Layout().Cut(iv)), func(piece keyspace.Interval) spanPart { return spanPart{Interval: piece} })
	rehearsed, err := task.Gather(ctx, piecesDeletedAtOnce, pieces, d.run)
	if err == nil {
		_, err = task.Gather(ctx, piecesDeletedAtOnce, rehearsed, d.run)
	}
	return d.deleted.Load(), err
}

// A spanPart is a part of a span. Only keys with a revision below before are deleted; it is nil until the rehearsal.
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
}

// run rehearses or deletes one part, and returns it cut up by owner.
func (d *spanDelete) run(ctx context.Context, part spanPart) (answered []spanPart, _ error) {
	for rest, more := part.Interval, true; more; {
		w := &storepb.Write{Span: rest.Proto(), MinCopies: uint32(d.minCopies), Rehearsal: part.before == nil, Before: part.before}
		w.Points = d.collection.Layout().HoldsPoints()
		done := d.client.sessions.name(w)
		a, err := d.client.AskOwner(ctx, d.collection, rest.From, &storepb.Request{Write: w})
		done()
		if err != nil {
			return nil, err
		}
		if !movesOn(a.Written.Next, rest.From) || w.Rehearsal && len(a.Written.Revision) == 0 {
			return nil, storeerr.Unavailable(storeerr.ErrGarbled)
		}
		end := keyspace.MinEnd(rest.To, string(a.Written.Next))
		answered = append(answered, spanPart{keyspace.Interval{From: rest.From, To: end}, a.Written.Revision})
		d.deleted.Add(int64(a.Written.Count))
		rest, more = rest.Rest(end)
	}
	return answered, nil
}
