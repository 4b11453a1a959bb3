package watch

import (
	"iter"

	"github.com/tidwall/rtree"

	"github.com/trans-net/transnet/internal/point"
)

// A boxIndex finds the subscriptions whose boxes contain a point, going by the first two dimensions. An index by
// Z-order would not do: a small box across the equator, or any power of two, spans much of that order.
type boxIndex struct {
	tree rtree.RTreeG[*subscription]
	dims int // the same for all boxes of a collection
}

func (ix *boxIndex) add(s *subscription) {
	for _, b := range s.box.Boxes() {
		ix.dims = len(b.Min)
		ix.tree.Insert(flatten(b.Min), flatten(b.Max), s)
	}
}

func (ix *boxIndex) remove(s *subscription) {
	for _, b := range s.box.Boxes() {
		ix.tree.Delete(flatten(b.Min), flatten(b.Max), s)
	}
}

// at yields the subscriptions round a point in Z-order form. It yields none for a record without a point.
func (ix *boxIndex) at(z []byte) iter.Seq[*subscription] {
	return func(yield func(*subscription) bool) {
		if len(z) != 8*ix.dims {
			return
		}
		coordinates := make([]float64, ix.dims)
		point.Decode(coordinates, z)
		place := flatten(coordinates)
		ix.tree.Search(place, place, func(_, _ [2]float64, s *subscription) bool { return yield(s) })
	}
}

// flatten returns the first two coordinates, with 0 for a second one that is missing.
func flatten(coordinates []float64) (flat [2]float64) {
	copy(flat[:], coordinates)
	return flat
}
