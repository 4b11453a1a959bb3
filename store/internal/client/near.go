package client

import (
	"context"
	"math"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/nearest"
	"github.com/trans-net/transnet/store/internal/registry"
)

// minSeeds is how many entries next to the centre on the curve give a search its first radius.
const minSeeds = 32

// Near returns the k entries of a point index that are nearest to a place, nearest first.
func (cl *Client) Near(
	ctx context.Context, index *registry.Collection, at []float64, k int, opts ReadOptions,
) ([]nearest.Neighbour, error) {
	radius, err := cl.firstRadius(ctx, index, nearest.Query{At: at, K: k, Radius: math.Inf(1)}, opts.Stats)
	if err != nil {
		return nil, err
	}
	q := nearest.Query{At: at, K: k, Radius: radius, Fields: storepb.ContentFields}
	found, err := cl.nearWithin(ctx, index, q, opts)
	if err == nil && len(found) < k && !math.IsInf(radius, 1) {
		q.Radius = math.Inf(1) // points that gave the radius have gone since
		return cl.nearWithin(ctx, index, q, opts)
	}
	return found, err
}

// firstRadius returns a distance within which there are enough points, or infinity. It is only a guess
// at the answer, from the points that follow the centre on the curve.
func (cl *Client) firstRadius(
	ctx context.Context, index *registry.Collection, q nearest.Query, stats *Stats,
) (float64, error) {
	l := index.Layout()
	seeds := nearest.New(l, q)
	afterCentre := keyspace.Interval{From: string(l.IndexKey(point.Append(nil, q.At), nil))}
	s := cl.newScanner(index, afterCentre, ReadOptions{Limit: max(2*q.K, minSeeds), KeysOnly: true, Partial: true})
	for len(seeds.Found()) < q.K {
		p, ok := s.next(ctx)
		if !ok || p.err != nil {
			return seeds.Radius(), p.err
		}
		stats.note(p.hops, p.from, false)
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
	s := cl.newScanner(index, keyspace.Everything, opts)
	s.query.Near = q.At
	for {
		s.filter, s.query.Radius = search.Filter(), search.Radius()
		p, ok := s.next(ctx)
		if p.err != nil {
			return nil, p.err
		}
		if !ok {
			return search.Found(), nil
		}
		opts.Stats.note(p.hops, p.from, p.incomplete)
		for _, entry := range p.records {
			search.Add(entry)
		}
	}
}
