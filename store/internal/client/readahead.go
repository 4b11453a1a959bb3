package client

import (
	"context"
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/registry"
)

const (
	// maxPagesHeld bounds a scan's memory. It exceeds record.PagesAhead because a fetched page moves back in the queue
	// when a stretch before it turns out to need several pages.
	maxPagesHeld = record.PagesAhead * 3 / 2

	// Pages that share a thin link would all be overdue together. So a scan starts with firstWidth in flight,
	// and goes up to record.PagesAhead only while they come within quickPage.
	firstWidth = 6
	leastWidth = 2
	quickPage  = 3 * time.Second
)

// A readAhead keeps the next pages of a scan in flight, so that a long link costs few round trips. It cuts the scan
// into stretches: first by the pieces of the layout, and then where owners say that pages start.
type readAhead struct {
	ctx      context.Context
	cancel   context.CancelFunc
	fetching sync.WaitGroup
	fetched  chan *stretch

	uncut           *scanner   // what comes after the stretches
	stretches       []*stretch // in key order
	held            int        // stretches that have been started
	inFlight, width int        // the stretches that are being fetched, and the limit on them
}

// A stretch is a part of a scan from which one page is fetched. Its remaining keys then become new stretches.
type stretch struct {
	scanner       *scanner
	started, done bool
	page          page
	took          time.Duration
}

func newReadAhead(ctx context.Context, s *scanner) *readAhead {
	ctx, cancel := context.WithCancel(ctx)
	fetched := make(chan *stretch, maxPagesHeld+1)
	return &readAhead{ctx: ctx, cancel: cancel, fetched: fetched, uncut: s, width: firstWidth}
}

func (r *readAhead) stop() {
	r.cancel()
	r.fetching.Wait()
}

// next returns the next page, or false at the end.
func (r *readAhead) next() (page, bool) {
	for r.startFetches(); len(r.stretches) > 0; r.startFetches() {
		if first := r.stretches[0]; first.done && len(r.fetched) == 0 {
			r.stretches = slices.Delete(r.stretches, 0, 1)
			r.held--
			return first.page, true
		}
		r.finish(<-r.fetched)
	}
	return page{}, false
}

func (r *readAhead) startFetches() {
	for !r.uncut.done && len(r.stretches) < record.PagesAhead {
		r.stretches = append(r.stretches, &stretch{scanner: r.uncut.splitPiece()})
	}
	for i, s := range r.stretches[:min(len(r.stretches), record.PagesAhead)] {
		if s.started || i > 0 && (r.held >= maxPagesHeld || r.inFlight >= r.width) {
			continue
		}
		s.started = true
		s.scanner.amongMany = len(r.stretches) > 1 && s.scanner.divisible()
		r.held++
		r.inFlight++
		r.fetching.Go(func() {
			started := time.Now()
			s.page, _ = s.scanner.next(r.ctx)
			s.took = time.Since(started)
			r.fetched <- s
		})
	}
}

func (r *readAhead) finish(s *stretch) {
	s.done = true
	r.inFlight--
	if s.took > quickPage {
		r.width = max(r.width/2, leastWidth)
	} else {
		r.width = min(2*r.width, record.PagesAhead)
	}
	var rest []*stretch
	for _, part := range s.scanner.splitByOutline() {
		rest = append(rest, &stretch{scanner: part})
	}
	r.stretches = slices.Insert(r.stretches, slices.Index(r.stretches, s)+1, rest...)
}

// Range yields the live records of iv in key order, a page at a time.
// If it cannot go on without a gap, it yields an error and ends.
func (cl *Client) Range(
	ctx context.Context, c *registry.Collection, iv keyspace.Interval, opts ReadOptions,
) iter.Seq2[[]*storepb.Record, error] {
	return cl.newScanner(c, iv, opts).pages(ctx, opts.Stats)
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
