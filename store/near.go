package store

import (
	"context"
	"math"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// minSeeds is how many entries next to the centre on the curve give a search its first radius.
const minSeeds = 32

// Near returns the k points nearest to a place, nearest first. Ties go to the lower ID.
func (s *Store) Near(ctx context.Context, name string, at []float64, k int, opts ReadOptions) ([]Neighbour, error) {
	if k < 1 || k > MaxNearest {
		return nil, invalidf("a search can ask for 1 to %d points, not %d", MaxNearest, k)
	}
	index, err := s.resolveIndex(ctx, name)
	if err != nil {
		if opts.passOver(err) {
			return nil, nil
		}
		return nil, err
	}
	if err := index.layout().CheckPlace(at); err != nil {
		return nil, invalid(err)
	}
	radius, err := s.firstRadius(ctx, index, at, k, opts)
	if err != nil {
		return nil, err
	}
	found, err := s.nearWithin(ctx, index, at, k, radius, opts)
	if err == nil && len(found) < k && !math.IsInf(radius, 1) {
		// Points that gave the radius have gone since.
		return s.nearWithin(ctx, index, at, k, math.Inf(1), opts)
	}
	return found, err
}

// firstRadius returns a distance within which there are k points, or infinity. It is only a guess
// at the answer, from the points that follow the centre on the curve.
func (s *Store) firstRadius(ctx context.Context, index *collection, at []float64, k int, opts ReadOptions) (float64, error) {
	l := index.layout()
	seeds := newNearest(l, at, k, math.Inf(1), true)
	from := keyspace.Interval{From: string(l.IndexKey(point.Append(nil, at), nil))}
	sc := s.newScanner(index, from, ReadOptions{Limit: max(2*k, minSeeds), KeysOnly: true, Partial: true})
	for len(seeds.best) < k {
		p, ok := sc.next(ctx)
		if !ok || p.err != nil {
			return seeds.radius, p.err
		}
		opts.Stats.note(p.hops, p.from, false)
		for _, r := range p.records {
			seeds.add(r)
		}
	}
	return seeds.radius, nil
}

// nearWithin scans the box round the centre, which shrinks as nearer points turn up.
func (s *Store) nearWithin(ctx context.Context, index *collection, at []float64, k int, radius float64, opts ReadOptions) ([]Neighbour, error) {
	l := index.layout()
	best := newNearest(l, at, k, radius, opts.KeysOnly)
	sc := s.newScanner(index, everything, ReadOptions{Limit: k, KeysOnly: opts.KeysOnly, Partial: opts.Partial})
	for sc.query.Near = at; ; {
		sc.filter, sc.query.Radius = best.filter(), best.radius
		p, ok := sc.next(ctx)
		if p.err != nil {
			return nil, p.err
		}
		if !ok {
			break
		}
		opts.Stats.note(p.hops, p.from, p.incomplete)
		for _, r := range p.records {
			best.add(r)
		}
	}
	found := make([]Neighbour, len(best.best))
	for i, c := range best.best {
		found[i] = Neighbour{decodeRecord(l, c.entry), c.distance}
	}
	return found, nil
}
