package client

import (
	"context"
	"math"
	"slices"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/nearest"
	"github.com/trans-net/transnet/store/internal/registry"
)

// minSeeds is how many entries next to the centre on the curve give a search its first radius.
const minSeeds = 32

// Near returns the k entries of a point index that are nearest to a place and within reach of it, nearest first.
func (cl *Client) Near(
	ctx context.Context, index *registry.Collection, at []float64, k int, reach float64, opts ReadOptions,
) ([]nearest.Neighbour, error) {
	radius, err := cl.firstRadius(ctx, index, nearest.Query{At: at, K: k, Radius: math.Inf(1)}, opts)
	if err != nil {
		return nil, err
	}
	q := nearest.Query{At: at, K: k, Radius: min(radius, reach), Fields: new(storepb.Read).Fields()}
	found, err := cl.nearWithin(ctx, index, q, opts)
	if err == nil && len(found) < k && radius < reach {
		q.Radius = reach // the points that gave the first radius have gone since
		return cl.nearWithin(ctx, index, q, opts)
	}
	return found, err
}

// Within returns all entries of a point index that are within a radius of a place, nearest first.
func (cl *Client) Within(
	ctx context.Context, index *registry.Collection, at []float64, radius float64, opts ReadOptions,
) ([]nearest.Neighbour, error) {
	l, found := index.Layout(), []nearest.Neighbour{}
	opts.Limit = 0
	for page, err := range cl.Box(ctx, index, point.Around(at, radius, l.Schema.Geo), opts) {
		if err != nil {
			return nil, err
		}
		for _, entry := range page {
			if n, ok := nearest.Measure(l, at, entry); ok && n.Distance <= radius {
				found = append(found, n)
			}
		}
	}
	slices.SortFunc(found, nearest.Compare)
	return found, nil
}

// firstRadius guesses a distance within which there are enough points, from those that follow the centre on the Z-order
// curve. It returns infinity if it finds too few.
func (cl *Client) firstRadius(
	ctx context.Context, index *registry.Collection, q nearest.Query, opts ReadOptions,
) (float64, error) {
	l := index.Layout()
	seeds := nearest.New(l, q)
	afterCentre := keyspace.Interval{From: string(l.IndexKey(point.Append(nil, q.At), nil))}
	guess := ReadOptions{Limit: max(2*q.K, minSeeds), KeysOnly: true, Partial: true, Stale: opts.Stale, Predicate: opts.Predicate}
	s := cl.newScanner(index, afterCentre, guess)
	for len(seeds.Found()) < q.K {
		p, ok := s.next(ctx)
		if !ok || p.err != nil {
			return seeds.Radius(), p.err
		}
		opts.Stats.note(p.hops, p.from, caveats{})
		for _, entry := range p.records {
			seeds.Add(entry)
		}
	}
	return seeds.Radius(), nil
}

// nearWithin scans the box round the centre, which shrinks as nearer points turn up.
func (cl *Client) nearWithin(
	ctx context.Context, index *registry.Collection, q nearest.Query, opts ReadOptions,
) ([]nearest.Neighbour, error) {
	search := nearest.New(index.Layout(), q)
	opts.Limit = q.K
	c := cl.newPointQuery(index, opts)
	defer c.release()
	for again := true; again; {
		s, err := c.begin(ctx, search.Filter())
		if err != nil {
			return nil, err
		}
		s.query.Near = q.At
		if err := narrow(ctx, s, search, opts.Stats); err != nil {
			return nil, err
		}
		if again, err = c.inDoubt(); err != nil {
			return nil, err
		}
	}
	for entries, err := range c.moved(ctx) {
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			search.Add(entry)
		}
	}
	return search.Found(), nil
}

func narrow(ctx context.Context, s *scanner, search *nearest.Search, stats *Stats) error {
	for {
		s.filter, s.query.Radius = search.Filter(), search.Radius()
		p, ok := s.next(ctx)
		if !ok || p.err != nil {
			return p.err
		}
		stats.note(p.hops, p.from, p.caveats)
		for _, entry := range p.records {
			search.Add(entry)
		}
	}
}
