package store

import (
	"context"
	"iter"
	"sync"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
)

// piecesAhead is how many pieces a scan reads at once. It holds a page for each.
const piecesAhead = 3

// Range yields the records of a span in key order. If it cannot go on without a gap, it yields an error and ends.
func (s *Store) Range(ctx context.Context, name string, span Span, opts ReadOptions) iter.Seq2[Record, error] {
	return s.records(ctx, opts, func() (*scanner, error) {
		c, err := s.resolve(ctx, name)
		if err != nil {
			return nil, err
		}
		iv, err := c.layout().Interval(span.From, span.To, span.Prefix)
		return s.newScanner(c, iv, opts), invalid(err)
	})
}

// Box yields the points from low to high in every dimension, edges included, in the index's order.
// An infinite coordinate leaves a side open. A geographic box whose low longitude is the greater crosses 180°.
func (s *Store) Box(ctx context.Context, name string, low, high []float64, opts ReadOptions) iter.Seq2[Record, error] {
	return s.records(ctx, opts, func() (*scanner, error) {
		index, err := s.resolveIndex(ctx, name)
		if err != nil {
			return nil, err
		}
		box := point.Box{Min: low, Max: high}
		if err := index.layout().CheckBox(box); err != nil {
			return nil, invalid(err)
		}
		sc := s.newScanner(index, everything, opts)
		sc.query.Min, sc.query.Max, sc.filter = low, high, index.layout().Filter(box)
		return sc, nil
	})
}

func (s *Store) records(ctx context.Context, opts ReadOptions, open func() (*scanner, error)) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		err := opts.check()
		var sc *scanner
		if err == nil {
			sc, err = open()
		}
		if err != nil {
			if !opts.passOver(err) {
				yield(Record{}, err)
			}
			return
		}
		l := sc.c.layout()
		for p := range sc.pages(ctx) {
			if p.err != nil {
				yield(Record{}, p.err)
				return
			}
			opts.Stats.note(p.hops, p.from, p.incomplete)
			for _, r := range p.records {
				if !yield(decodeRecord(l, r), nil) {
					return
				}
			}
		}
	}
}

func (o ReadOptions) check() error {
	if o.Limit < 0 {
		return invalidf("the limit, %d, is negative", o.Limit)
	}
	return nil
}

// A scanner walks an interval page by page. Its only state is the key that comes next,
// so it carries on whatever happens to the ring between pages.
type scanner struct {
	*Store
	c       *collection
	query   *storepb.Scan
	filter  *layout.Filter // nil for every key
	partial bool

	rest keyspace.Interval
	done bool
	last answer
}

// A page is one step of a scan.
type page struct {
	records    []*storepb.Record
	from       nodeID
	hops       int
	incomplete bool
	err        error
}

func (s *Store) newScanner(c *collection, iv keyspace.Interval, opts ReadOptions) *scanner {
	query := &storepb.Scan{Read: &storepb.Read{KeysOnly: opts.KeysOnly}, Limit: uint64(opts.Limit)}
	return &scanner{Store: s, c: c, query: query, partial: opts.Partial, rest: iv, done: iv.Empty()}
}

// pages fetches each page while the one before is being used, and starts on the next few pieces meanwhile.
func (sc *scanner) pages(ctx context.Context) iter.Seq[page] {
	return func(yield func(page) bool) {
		var fetching sync.WaitGroup
		defer fetching.Wait()
		stopped := make(chan struct{})
		defer close(stopped)
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()

		var ahead []chan page
		for !sc.done || len(ahead) > 0 {
			for !sc.done && len(ahead) < piecesAhead {
				part, pages := sc.split(), make(chan page)
				ahead = append(ahead, pages)
				fetching.Go(func() { part.feed(ctx, pages, stopped) })
			}
			for p := range ahead[0] {
				if !yield(p) || p.err != nil {
					return
				}
			}
			ahead = ahead[1:]
		}
	}
}

// split takes the next piece off the scan. With a limit or a filter that is all of it,
// since what comes first decides which nodes to ask next.
func (sc *scanner) split() *scanner {
	part := *sc
	part.query = sc.query.CloneVT()
	if sc.query.Limit == 0 && sc.filter == nil {
		part.rest = sc.rest.Intersect(sc.c.layout().Piece(sc.rest.From))
	}
	sc.advance(part.rest.To)
	return &part
}

func (sc *scanner) feed(ctx context.Context, pages chan<- page, stopped <-chan struct{}) {
	defer close(pages)
	for p, ok := sc.next(ctx); ok; p, ok = sc.next(ctx) {
		select {
		case pages <- p:
		case <-stopped:
			return
		}
	}
}

// next returns the next page, or false at the end.
func (sc *scanner) next(ctx context.Context) (page, bool) {
	if !sc.done && sc.filter != nil {
		from, ok := sc.filter.Next(sc.rest.From)
		sc.rest.From, sc.done = from, !ok
	}
	if sc.done {
		return page{}, false
	}
	sc.query.Interval = sc.rest.Proto()
	e := &errand{
		c: sc.c, key: sc.rest.From, req: &storepb.Request{Scan: sc.query}, read: sc.query.Read, partial: sc.partial,
		hint: sc.likelyNext(), from: sc.last.from,
	}
	a, err := sc.ask(ctx, e)
	if err == nil && len(a.Next) > 0 && string(a.Next) <= e.key {
		err = e.failure(errGarbled)
	}
	if err != nil {
		return sc.skip(ctx, err), true
	}
	sc.last = a
	sc.advance(string(a.Next))
	if limit := sc.query.Limit; limit > 0 && len(sc.query.Near) == 0 {
		a.Records = a.Records[:min(uint64(len(a.Records)), limit)]
		sc.query.Limit -= uint64(len(a.Records))
		sc.done = sc.done || sc.query.Limit == 0
	}
	return page{records: a.Records, from: a.from, hops: e.hops, incomplete: a.Incomplete}, true
}

func (sc *scanner) advance(to string) {
	rest, more := sc.rest.Rest(to)
	sc.rest, sc.done = rest, !more
}

// likelyNext saves a lookup: more comes from the same node or, along an arc, from its successor.
func (sc *scanner) likelyNext() nodeID {
	switch h := sc.last.holding; {
	case h.Mark == nil:
		return ""
	case h.Contains(sc.rest.From):
		return sc.last.from
	case h.To == sc.rest.From && !sc.c.layout().Balanced():
		return h.Holders[min(1, len(h.Holders)-1)]
	}
	return ""
}

// skip ends the scan with err or, if it is partial, passes over what is out of reach.
func (sc *scanner) skip(ctx context.Context, err error) page {
	if sc.partial && outOfReach(err) {
		var end string
		if end, err = sc.gapEnd(ctx, sc.c, sc.rest.From); err == nil {
			sc.advance(end)
			return page{incomplete: true}
		}
	}
	sc.done = true
	return page{err: err}
}
