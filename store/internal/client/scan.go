package client

import (
	"context"
	"iter"
	"sync"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/registry"
)

// piecesAhead is how many pieces a scan reads at once. It holds a page for each.
const piecesAhead = 3

// Range yields the live records of iv in key order, a page at a time.
// If it cannot go on without a gap, it yields an error and ends.
func (cl *Client) Range(
	ctx context.Context, c *registry.Collection, iv keyspace.Interval, opts ReadOptions,
) iter.Seq2[[]*storepb.Record, error] {
	return cl.newScanner(c, iv, opts).pages(ctx, opts.Stats)
}

// Box is Range for the entries of a point index that lie in a box.
func (cl *Client) Box(
	ctx context.Context, index *registry.Collection, box point.Box, opts ReadOptions,
) iter.Seq2[[]*storepb.Record, error] {
	s := cl.newScanner(index, keyspace.Everything, opts)
	s.query.Min, s.query.Max = box.Min, box.Max
	s.filter = index.Layout().Filter(box)
	return s.pages(ctx, opts.Stats)
}

// pages fetches each page while the one before is being used, and starts on the next few pieces meanwhile.
func (s *scanner) pages(ctx context.Context, stats *Stats) iter.Seq2[[]*storepb.Record, error] {
	return func(yield func([]*storepb.Record, error) bool) {
		var fetching sync.WaitGroup
		defer fetching.Wait()
		stopped := make(chan struct{})
		defer close(stopped)
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()

		var ahead []chan page
		for !s.done || len(ahead) > 0 {
			for !s.done && len(ahead) < piecesAhead {
				part, pages := s.split(), make(chan page)
				ahead = append(ahead, pages)
				fetching.Go(func() { part.feed(ctx, pages, stopped) })
			}
			for p := range ahead[0] {
				stats.note(p.hops, p.from, p.incomplete)
				if !yield(p.records, p.err) || p.err != nil {
					return
				}
			}
			ahead = ahead[1:]
		}
	}
}

// split takes the next piece off the scan. With a limit or a filter that is all of it,
// since what comes first decides which nodes to ask next.
func (s *scanner) split() *scanner {
	part := *s
	part.query = s.query.CloneVT()
	if s.query.Limit == 0 && s.filter == nil {
		part.rest = s.rest.Intersect(s.collection.Layout().Piece(s.rest.From))
	}
	s.advance(part.rest.To)
	return &part
}

func (s *scanner) feed(ctx context.Context, pages chan<- page, stopped <-chan struct{}) {
	defer close(pages)
	for p, ok := s.next(ctx); ok; p, ok = s.next(ctx) {
		select {
		case pages <- p:
		case <-stopped:
			return
		}
	}
}
