package client

import (
	"context"
	"iter"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/registry"
)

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

// pages yields the scan's pages in order, and fetches the next few meanwhile.
func (s *scanner) pages(ctx context.Context, stats *Stats) iter.Seq2[[]*storepb.Record, error] {
	return func(yield func([]*storepb.Record, error) bool) {
		ahead := newReadAhead(ctx, s)
		defer ahead.stop()
		for p, ok := ahead.next(); ok; p, ok = ahead.next() {
			stats.note(p.hops, p.from, p.caveats)
			if !yield(p.records, p.err) || p.err != nil {
				return
			}
		}
	}
}
