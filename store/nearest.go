package store

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/layout"
)

// nearest keeps the k nearest of the index entries that it is shown, and narrows the search as it goes.
// A holder uses one for each page, and the asker one for all the pages.
type nearest struct {
	index    *layout.Layout
	at       []float64
	k        int
	keysOnly bool

	radius    float64 // no entry beyond it can be among the k
	best      []candidate
	size      int
	box       *layout.Filter
	boxRadius float64
}

type candidate struct {
	entry    *storepb.Record
	id       []byte
	distance float64
}

func newNearest(index *layout.Layout, at []float64, k int, radius float64, keysOnly bool) *nearest {
	return &nearest{index: index, at: at, k: k, radius: radius, keysOnly: keysOnly}
}

func (n *nearest) filter() *layout.Filter {
	// A box is costly to set up, and one that is a little too wide is still right.
	if n.box == nil || n.radius < 0.9*n.boxRadius {
		n.box, n.boxRadius = n.index.Filter(point.Around(n.at, n.radius, n.index.Schema.Geo)), n.radius
	}
	return n.box
}

func (n *nearest) add(r *storepb.Record) bool {
	z, id := n.index.SplitIndexKey(r.Key)
	if z == nil {
		return false
	}
	c := candidate{id: id, distance: point.Distance(n.at, n.index.Point(z), n.index.Schema.Geo)}
	// Ties go to the lower ID, so that the answer does not depend on the layout.
	i, _ := slices.BinarySearchFunc(n.best, c, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(a.distance, b.distance), bytes.Compare(a.id, b.id))
	})
	if c.distance > n.radius || i >= n.k {
		return false
	}
	c.entry = &storepb.Record{Key: bytes.Clone(r.Key), Expires: r.Expires}
	if !n.keysOnly {
		c.entry.Value = bytes.Clone(r.Value)
	}
	_, c.id = n.index.SplitIndexKey(c.entry.Key)
	n.best = slices.Insert(n.best, i, c)
	n.size += int(c.entry.StoredSize()) + recordOverhead
	if len(n.best) > n.k {
		n.size -= int(n.best[n.k].entry.StoredSize()) + recordOverhead
		n.best = n.best[:n.k]
	}
	if len(n.best) == n.k {
		n.radius = n.best[n.k-1].distance
	}
	return n.size >= pageSize
}

func (n *nearest) records() []*storepb.Record {
	out := make([]*storepb.Record, len(n.best))
	for i, c := range n.best {
		out[i] = c.entry
	}
	return out
}
