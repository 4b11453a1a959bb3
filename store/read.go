package store

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/nearest"
	"github.com/trans-net/transnet/store/internal/predicate"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

var errNotReversible = storeerr.Invalidf("only a range of keys can be reversed")

// Get returns the record for a key.
func (s *Store) Get(ctx context.Context, name string, key []byte, opts ReadOptions) (Record, error) {
	return onceMoreIfDropped(func() (Record, error) { return s.get(ctx, name, key, opts) })
}

func (s *Store) get(ctx context.Context, name string, key []byte, opts ReadOptions) (Record, error) {
	p := s.partsFor(ctx, name, opts)
	c, stored, err := p.names.ResolveKey(ctx, name, key)
	var found *storepb.Record
	if err == nil {
		found, err = p.client.Get(ctx, c, stored, opts.forClient())
	}
	switch {
	case found != nil:
		return decodeRecord(c.Layout(), found), nil
	case err != nil && !opts.forClient().PassOver(err):
		return Record{}, err
	}
	return Record{}, notFound(name, key)
}

func notFound(name string, key []byte) error {
	return fmt.Errorf("%w: %.80q in %q", ErrNotFound, key, name)
}

// Range yields the records of a span in key order. If it cannot go on without a gap, it yields an error and ends.
func (s *Store) Range(ctx context.Context, name string, span Span, opts ReadOptions) iter.Seq2[Record, error] {
	return scan(opts, func() (*layout.Layout, pages, error) {
		p := s.partsFor(ctx, name, opts)
		c, err := p.names.Resolve(ctx, name)
		if err != nil {
			return nil, nil, err
		}
		iv, err := c.Layout().Interval(span.From, span.To, span.Prefix)
		if err != nil {
			return nil, nil, storeerr.Invalid(err)
		}
		return c.Layout(), p.client.Range(ctx, c, iv, opts.forClient()), nil
	})
}

// Box is Inside for a BoxArea.
func (s *Store) Box(ctx context.Context, name string, low, high []float64, opts ReadOptions) iter.Seq2[Record, error] {
	return s.Inside(ctx, name, BoxArea(low, high), opts)
}

// Inside yields the points of an area in the index's order, and then any that have moved back past the scan. A point
// that stays inside the area during the scan comes exactly once.
func (s *Store) Inside(ctx context.Context, name string, area Area, opts ReadOptions) iter.Seq2[Record, error] {
	return scan(opts, func() (*layout.Layout, pages, error) {
		if opts.Reverse {
			return nil, nil, errNotReversible
		}
		p := s.partsFor(ctx, name, opts)
		index, err := p.names.ResolveIndex(ctx, name)
		if err != nil {
			return nil, nil, err
		}
		box, err := area.bounds(index.Layout())
		if err != nil {
			return nil, nil, storeerr.Invalid(err)
		}
		read := opts.forClient()
		read.Predicate = area.predicate(opts.Where)
		return index.Layout(), p.client.Box(ctx, index, box, read), nil
	})
}

// Near returns the k points nearest to a place, nearest first. Ties go to the lower ID.
func (s *Store) Near(ctx context.Context, name string, at []float64, k int, opts ReadOptions) ([]Neighbour, error) {
	if k < 1 || k > MaxNearest {
		return nil, storeerr.Invalidf("a search can ask for 1 to %d points, not %d", MaxNearest, k)
	}
	return onceMoreIfDropped(func() ([]Neighbour, error) { return s.near(ctx, name, at, k, math.Inf(1), opts) })
}

// Within is Near for the points within a radius, edge included. Only opts.Limit caps their number.
func (s *Store) Within(
	ctx context.Context, name string, at []float64, radius float64, opts ReadOptions,
) ([]Neighbour, error) {
	if err := predicate.CheckRadius(radius); err != nil {
		return nil, storeerr.Invalid(err)
	}
	if opts.Limit < 0 || opts.Limit > MaxNearest {
		return nil, storeerr.Invalidf("a search can ask for all or for 1 to %d points, not %d", MaxNearest, opts.Limit)
	}
	return onceMoreIfDropped(func() ([]Neighbour, error) { return s.near(ctx, name, at, opts.Limit, radius, opts) })
}

// near serves Near and Within. A k of 0 means no limit.
func (s *Store) near(
	ctx context.Context, name string, at []float64, k int, radius float64, opts ReadOptions,
) ([]Neighbour, error) {
	if opts.Reverse {
		return nil, errNotReversible
	}
	if err := opts.check(); err != nil {
		return nil, err
	}
	p := s.partsFor(ctx, name, opts)
	index, err := p.names.ResolveIndex(ctx, name)
	if err != nil {
		if opts.forClient().PassOver(err) {
			return nil, nil
		}
		return nil, err
	}
	l := index.Layout()
	if err := l.CheckPlace(at); err != nil {
		return nil, storeerr.Invalid(err)
	}
	var found []nearest.Neighbour
	if k == 0 {
		found, err = p.client.Within(ctx, index, at, radius, opts.forClient())
	} else {
		found, err = p.client.Near(ctx, index, at, k, radius, opts.forClient())
	}
	if err != nil {
		return nil, err
	}
	return list.Map(found, func(n nearest.Neighbour) Neighbour {
		return Neighbour{decodeRecord(l, n.Entry), n.Distance}
	}), nil
}

// SamplePoints returns up to count points, spread evenly over the index.
func (s *Store) SamplePoints(ctx context.Context, name string, count int) ([]SampledPoint, error) {
	if count < 1 || count > MaxSample {
		return nil, storeerr.Invalidf("a sample can have 1 to %d points, not %d", MaxSample, count)
	}
	return onceMoreIfDropped(func() ([]SampledPoint, error) {
		p := s.parts()
		index, err := p.names.ResolveIndex(ctx, name)
		if err != nil {
			return nil, err
		}
		sample, err := p.client.Sample(ctx, index, count)
		return list.Map(sample, func(one client.Sampled) SampledPoint {
			return SampledPoint{decodeRecord(index.Layout(), one.Record), one.Owner}
		}), err
	})
}

// partsFor returns the parts for a read. For a stale read it first finds the name without a majority of the catalog.
func (s *Store) partsFor(ctx context.Context, name string, opts ReadOptions) *parts {
	p := s.parts()
	if opts.Stale {
		p.names.Recall(ctx, name)
	}
	return p
}

type pages = iter.Seq2[[]*storepb.Record, error]

// scan yields the records of the pages that open returns, as callers see them.
func scan(opts ReadOptions, open func() (*layout.Layout, pages, error)) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		if err := opts.check(); err != nil {
			yield(Record{}, err)
			return
		}
		begun, err := yieldPages(opts, open, yield)
		if !begun && errors.Is(err, storeerr.ErrDropped) {
			_, err = yieldPages(opts, open, yield) // the name may stand for another collection by now
		}
		if err != nil {
			yield(Record{}, err)
		}
	}
}

func yieldPages(
	opts ReadOptions, open func() (*layout.Layout, pages, error), yield func(Record, error) bool,
) (begun bool, err error) {
	l, all, err := open()
	if err != nil {
		if opts.forClient().PassOver(err) {
			return false, nil
		}
		return false, err
	}
	for page, err := range all {
		if err != nil {
			return begun, err
		}
		for _, r := range page {
			begun = true
			if !yield(decodeRecord(l, r), nil) {
				return true, nil
			}
		}
	}
	return begun, nil
}

func (o ReadOptions) check() error {
	if o.Limit < 0 {
		return storeerr.Invalidf("the limit, %d, is negative", o.Limit)
	}
	return storeerr.Invalid(predicate.CheckWhere(o.Where))
}

func (o ReadOptions) forClient() client.ReadOptions {
	return client.ReadOptions{
		Limit: o.Limit, KeysOnly: o.KeysOnly, Partial: o.Partial, Stale: o.Stale, Reverse: o.Reverse,
		Stats: (*client.Stats)(o.Stats), Predicate: Area{}.predicate(o.Where),
	}
}
