package store

import (
	"fmt"
	"math"
	"time"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/layout"
)

// firstLayout checks the schema, and returns the layout that a collection with it starts from.
func (s Schema) firstLayout(space overlay.Space, name string) (*layout.Layout, error) {
	if s.Placement > Ring || s.Scheme > SchemeA {
		return nil, invalidf("unknown placement or key scheme")
	}
	if s.Dims < 0 || s.Dims > point.MaxDims {
		return nil, invalidf("points have 1 to %d dimensions, not %d", point.MaxDims, s.Dims)
	}
	p := &storepb.Schema{
		Ring: s.Placement == Ring, SchemeA: s.Scheme == SchemeA, KeysPerPermutation: s.KeysPerPermutation,
		Dims: uint32(s.Dims), Geo: s.Geo,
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
	return l, invalid(err)
}

func schemaOf(p *storepb.Schema) Schema {
	s := Schema{KeysPerPermutation: p.KeysPerPermutation, Dims: int(p.Dims), Geo: p.Geo}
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

// encodeRecord checks a caller's record, and returns it as an owner expects it.
func encodeRecord(l *layout.Layout, r Record) (*storepb.Record, error) {
	key, err := l.Key(r.Key)
	if err == nil && len(r.Value) > MaxValueSize {
		err = fmt.Errorf("the value has %d bytes, and the limit is %d", len(r.Value), MaxValueSize)
	}
	if err == nil {
		err = l.CheckPoint(r.Point)
	}
	if err != nil {
		return nil, invalid(err)
	}
	encoded := &storepb.Record{Key: key, Value: r.Value}
	if len(r.Point) > 0 {
		encoded.Point = point.Append(nil, r.Point)
	}
	switch {
	case r.Expires.IsZero():
	case r.Expires.After(time.Unix(0, math.MaxInt64)):
		encoded.Expires = math.MaxInt64
	case r.Expires.Unix() <= 0:
		encoded.Expires = 1
	default:
		encoded.Expires = r.Expires.UnixNano()
	}
	return encoded, nil
}

// decodeRecord returns a stored record, or an entry of a point index, as callers see it.
func decodeRecord(l *layout.Layout, r *storepb.Record) Record {
	key, z := r.Key, r.Point
	if l.Schema.Role == storepb.Schema_INDEX {
		z, key = l.SplitIndexKey(key)
	}
	// Records share the memory of their page, which an append must not reach.
	out := Record{Key: l.UserKey(key[:len(key):len(key)]), Value: r.Value[:len(r.Value):len(r.Value)], Point: l.Point(z)}
	if r.Expires != 0 {
		out.Expires = time.Unix(0, r.Expires)
	}
	return out
}
