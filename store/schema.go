package store

import (
	"slices"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/routerdata"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// firstLayout checks the schema, and returns the layout that a collection with it starts from.
func (s Schema) firstLayout(space overlay.Space, name string) (*layout.Layout, error) {
	if s.Placement > Ring || s.Scheme > SchemeA {
		return nil, storeerr.Invalidf("unknown placement or key scheme")
	}
	if s.Dims < 0 || s.Dims > point.MaxDims {
		return nil, storeerr.Invalidf("points have 1 to %d dimensions, not %d", point.MaxDims, s.Dims)
	}
	if s.Strict && s.Available {
		return nil, storeerr.Invalidf("a collection is either strict or available")
	}
	if s.Owned && routerdata.IsCollection(name) {
		return nil, storeerr.Invalidf("%q is one of the router's collections, which are available and so cannot be owned", name)
	}
	if !slices.Contains([]int{0, Copies, 5, MaxCopies}, s.Copies) {
		return nil, storeerr.Invalidf("a collection has 3, 5 or 7 copies, not %d", s.Copies)
	}
	p := &storepb.Schema{
		Ring: s.Placement == Ring, SchemeA: s.Scheme == SchemeA, KeysPerPermutation: s.KeysPerPermutation,
		Dims: uint32(s.Dims), Geo: s.Geo, IntegerKeys: s.IntegerKeys, Owned: s.Owned,
		Available: s.Available && !routerdata.IsCollection(name), // the router's are available by their names
	}
	if s.Copies > Copies {
		p.Copies = uint32(s.Copies)
	}
	for _, b := range s.Bounds {
		p.Bounds = append(p.Bounds, b.Min+0, b.Max+0) // adding 0 turns -0 into 0, so equal schemas hash alike
	}
	if p.Dims == 0 {
		p.Dims = uint32(len(s.Bounds))
	}
	if p.Dims == 0 && p.Geo {
		p.Dims = 2
	}
	if p.Ring && p.Geo && p.Dims == 2 && len(p.Bounds) == 0 {
		p.Bounds = []float64{-90, 90, -180, 180}
	}
	if p.Ring && p.Dims == 0 && !p.SchemeA && p.KeysPerPermutation == 0 {
		p.KeysPerPermutation = 1
	}
	l, err := layout.First(space, name, p)
	return l, storeerr.Invalid(err)
}

func schemaOf(l *layout.Layout) Schema {
	p := l.Schema
	s := Schema{KeysPerPermutation: p.KeysPerPermutation, Dims: int(p.Dims), Geo: p.Geo, Owned: p.Owned}
	s.Strict, s.Available, s.IntegerKeys, s.Copies = !l.Available(), l.Available(), p.IntegerKeys, int(p.Copies)
	if p.Ring {
		s.Placement = Ring
	}
	if p.SchemeA {
		s.Scheme = SchemeA
	}
	for i := 0; i < len(p.Bounds); i += 2 {
		s.Bounds = append(s.Bounds, Bounds{p.Bounds[i], p.Bounds[i+1]})
	}
	return s
}

// WithDefaults checks the schema, and returns it as a collection with this name would report it.
func (s Schema) WithDefaults(space overlay.Space, name string) (Schema, error) {
	l, err := s.firstLayout(space, name)
	if err != nil {
		return Schema{}, err
	}
	return schemaOf(l), nil
}

// Checker returns a function that says why a collection with this name and schema would refuse a record.
// It needs no node, so a file can be checked before any of it is written.
func (s Schema) Checker(space overlay.Space, name string) (func(Record) error, error) {
	l, err := s.firstLayout(space, name)
	if err != nil {
		return nil, err
	}
	return func(r Record) error {
		_, err := encodeRecord(l, r)
		return err
	}, nil
}
