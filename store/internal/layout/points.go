package layout

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// An index key is the point in Z-order and then its ID.
// Under ring placement the position that the paper's digits give comes first.

var geoLimits = [2]struct {
	name string
	max  float64
}{{"latitude", 90}, {"longitude", 180}}

// HoldsPoints reports whether the collection's records are points by ID, which have an index.
func (l *Layout) HoldsPoints() bool {
	return l.Schema.Dims > 0 && l.Schema.Role == storepb.Schema_RECORDS
}

// CheckPoint says why p cannot be stored in the collection, if it cannot.
func (l *Layout) CheckPoint(p []float64) error {
	if err := l.CheckPlace(p); err != nil {
		return err
	}
	for i := 0; i < len(l.Schema.Bounds); i += 2 {
		if x, low, high := p[i/2], l.Schema.Bounds[i], l.Schema.Bounds[i+1]; x < low || x > high {
			return fmt.Errorf("coordinate %d is %v, outside the bounds of %q, %v to %v", i/2+1, x, l.Name, low, high)
		}
	}
	return nil
}

// CheckPlace is like CheckPoint for the centre of a search, which may lie outside the bounds.
func (l *Layout) CheckPlace(p []float64) error {
	if i := slices.IndexFunc(p, func(x float64) bool { return math.IsInf(x, 0) }); i >= 0 {
		return fmt.Errorf("coordinate %d is infinite", i+1)
	}
	return l.checkCorner(p)
}

func (l *Layout) checkCorner(p []float64) error {
	switch dims := int(l.Schema.Dims); {
	case dims == 0 && len(p) > 0:
		return fmt.Errorf("%q holds plain keys, not points", l.Name)
	case len(p) != dims:
		return fmt.Errorf("%q holds points of %d coordinates, not %d", l.Name, dims, len(p))
	}
	for i, x := range p {
		if math.IsNaN(x) {
			return fmt.Errorf("coordinate %d is NaN", i+1)
		}
		if l.Schema.Geo && i < len(geoLimits) && math.Abs(x) > geoLimits[i].max && !math.IsInf(x, 0) {
			return fmt.Errorf("the %s %v is outside -%v to %[3]v", geoLimits[i].name, x, geoLimits[i].max)
		}
	}
	return nil
}

// Wrapped returns the box with its longitudes, if it has any, wrapped into -180 to 180, as nodes exchange them.
func (l *Layout) Wrapped(b point.Box) point.Box {
	if l.Schema.Geo {
		return b.Wrapped()
	}
	return b
}

// CheckBox says why b cannot be searched, if it cannot.
func (l *Layout) CheckBox(b point.Box) error {
	for _, corner := range [][]float64{b.Min, b.Max} {
		if err := l.checkCorner(corner); err != nil {
			return err
		}
	}
	for i := range b.Min {
		if crosses180 := l.Schema.Geo && i == 1; b.Min[i] > b.Max[i] && !crosses180 {
			return fmt.Errorf("the box is reversed in dimension %d: %v is above %v", i+1, b.Min[i], b.Max[i])
		}
	}
	return nil
}

// PointSize returns the length of a point in Z-order.
func (l *Layout) PointSize() int { return 8 * int(l.Schema.Dims) }

// Point decodes a point in Z-order, or returns nil if z is too short to hold one.
func (l *Layout) Point(z []byte) []float64 {
	if l.Schema.Dims == 0 || len(z) < l.PointSize() {
		return nil
	}
	p := make([]float64, l.Schema.Dims)
	point.Decode(p, z)
	return p
}

// headSize returns the length of the position that precedes the point in an index key, or 0 if there is none.
func (l *Layout) headSize() int {
	if l.arc != nil {
		return rankSize
	}
	return 0
}

// IndexKey returns the key of a point, given in Z-order, in the index with this layout.
func (l *Layout) IndexKey(z, id []byte) []byte {
	var head []byte
	if l.arc != nil {
		head = binary.BigEndian.AppendUint64(nil, uint64(l.digitPosition(l.Point(z))))
	}
	return slices.Concat(head, z, id)
}

// SplitIndexKey is the inverse of IndexKey. It returns nils for a key that is too short.
func (l *Layout) SplitIndexKey(key []byte) (z, id []byte) {
	end := l.headSize() + l.PointSize()
	if len(key) < end {
		return nil, nil
	}
	return key[l.headSize():end], key[end:]
}

// digitPosition follows section 6 of the paper: each coordinate becomes a digit from 1 to n within its bounds.
func (l *Layout) digitPosition(p []float64) overlay.Position {
	digits := make([]uint8, len(p))
	for i, x := range p {
		low, high := l.Schema.Bounds[2*i], l.Schema.Bounds[2*i+1]
		// Halving first keeps the widest bounds from overflowing.
		if share := (x/2 - low/2) / (high/2 - low/2); share > 0 {
			digits[i] = uint8(min(share, 1) * float64(l.space.Symbols()-1))
		}
		digits[i]++
	}
	return l.space.Ceil(digits)
}

// A Filter picks the keys of an index that lie in a box, and skips the stretches that cannot.
type Filter struct {
	layout      *Layout
	region      *point.Region
	first, last overlay.Position // under ring placement
}

// Filter returns the filter for a box in the index with this layout.
func (l *Layout) Filter(b point.Box) *Filter {
	f := &Filter{layout: l, region: point.NewRegion(b, l.Schema.Geo)}
	if l.arc != nil {
		f.first = math.MaxUint64
		for _, b := range f.region.Boxes() {
			f.first, f.last = min(f.first, l.digitPosition(b.Min)), max(f.last, l.digitPosition(b.Max))
		}
	}
	return f
}

// Match reports whether the point of an index key is in the box.
func (f *Filter) Match(key []byte) bool {
	z, _ := f.layout.SplitIndexKey(key)
	return z != nil && f.region.Contains(z)
}

// Next returns the least key at or after key that could match, if there is one.
func (f *Filter) Next(key string) (string, bool) {
	head := f.layout.headSize()
	padded := make([]byte, head+f.layout.PointSize())
	copy(padded, key)
	if head > 0 {
		switch at := overlay.Position(binary.BigEndian.Uint64(padded)); {
		case at > f.last || f.first > f.last:
			return "", false
		case at < f.first:
			return f.Next(string(binary.BigEndian.AppendUint64(nil, uint64(f.first))))
		}
	}
	if z, ok := f.region.Next(padded[head:]); ok {
		return max(key, string(padded[:head])+string(z)), true
	}
	if head > 0 {
		return f.Next(keyspace.WithPrefix(string(padded[:head])).To)
	}
	return "", false
}
