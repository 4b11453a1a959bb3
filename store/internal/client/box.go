package client

import (
	"context"
	"iter"
	"slices"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/registry"
)

const indexPageLen = 1024

// Box yields one index entry for each point that lies in a box, a page at a time.
func (cl *Client) Box(
	ctx context.Context, index *registry.Collection, box point.Box, opts ReadOptions,
) iter.Seq2[[]*storepb.Record, error] {
	return func(yield func([]*storepb.Record, error) bool) {
		c, filter := cl.newPointQuery(index, opts), index.Layout().Filter(box)
		defer c.release()
		// show reports whether to go on.
		show := func(entries []*storepb.Record, err error) bool {
			if opts.Limit > 0 {
				entries = entries[:min(len(entries), c.opts.Limit)]
				c.opts.Limit -= len(entries)
			}
			return yield(entries, err) && err == nil && (opts.Limit == 0 || c.opts.Limit > 0)
		}
		for again := true; again; {
			s, err := c.begin(ctx, filter)
			if err != nil {
				yield(nil, err)
				return
			}
			if s.query.Min, s.query.Max = box.Min, box.Max; c.passes > 1 {
				s.query.Limit = 0 // or points that were already listed would use up the limit, and keep the pages tiny
			}
			for entries, err := range s.pages(ctx, opts.Stats) {
				if !show(entries, err) {
					return
				}
			}
			if again, err = c.inDoubt(); err != nil {
				yield(nil, err)
				return
			}
		}
		for entries, err := range c.moved(ctx) {
			if !show(slices.DeleteFunc(entries, func(entry *storepb.Record) bool { return !filter.Match(entry.Key) }), err) {
				return
			}
		}
	}
}

// IndexPage returns the keys of the next index entries in a box, and the key at which to go on, or "" at the end.
// Unlike Box, it may miss or repeat a point that moves meanwhile.
func (cl *Client) IndexPage(
	ctx context.Context, index *registry.Collection, box point.Box, wanted *storepb.Predicate, from string,
) (entries []*storepb.Record, next string, _ error) {
	s := cl.newScanner(index, keyspace.Interval{From: from}, ReadOptions{KeysOnly: true, Limit: indexPageLen, Predicate: wanted})
	s.query.Min, s.query.Max, s.filter = box.Min, box.Max, index.Layout().Filter(box)
	p, ok := s.next(ctx)
	if !ok || p.err != nil {
		return nil, "", p.err
	}
	if _, more := s.filter.Next(s.rest.From); more {
		next = s.rest.From
	}
	return p.records, next, nil
}
