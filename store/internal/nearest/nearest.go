// Package nearest keeps the k nearest of the index entries that it is given, and narrows the search as it goes. A
// holder uses it to build each page, and the asking node to merge the pages. It does no I/O.
package nearest

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/record"
)

// Max bounds how many points one search asks for.
const Max = 10_000

// A Query asks for the K entries nearest to a place and within a radius of it.
type Query struct {
	At     []float64
	K      int
	Radius float64
	Fields storepb.Fields // what to keep of an entry beside its key
}

// A Neighbour is an index entry with its distance.
type Neighbour struct {
	Entry    *storepb.Record
	Distance float64
	id       []byte
}

// Measure returns an entry with its distance from a place, unless its key holds no point.
func Measure(index *layout.Layout, at []float64, entry *storepb.Record) (Neighbour, bool) {
	z, id := index.SplitIndexKey(entry.Key)
	if z == nil {
		return Neighbour{}, false
	}
	return Neighbour{entry, point.Distance(at, index.Point(z), index.Schema.Geo), id}, true
}

// Compare orders by distance and then by ID, so that the answer does not depend on the layout.
func Compare(a, b Neighbour) int {
	return cmp.Or(cmp.Compare(a.Distance, b.Distance), bytes.Compare(a.id, b.id))
}

func (n Neighbour) size() int { return int(n.Entry.StoredSize()) + record.Overhead }

// A Search is a query with the best entries so far.
type Search struct {
	index *layout.Layout
	query Query // its radius shrinks once there are K entries

	best      []Neighbour
	distances map[string]float64 // of the entries in best, by ID
	size      int
	box       *layout.Filter
	boxRadius float64
}

// New starts a search in a point index.
func New(index *layout.Layout, q Query) *Search {
	return &Search{index: index, query: q, best: []Neighbour{}, distances: map[string]float64{}}
}

// Radius returns the distance beyond which no entry can be among the nearest.
func (s *Search) Radius() float64 { return s.query.Radius }

// Found returns the best entries, nearest first.
func (s *Search) Found() []Neighbour { return s.best }

// Records returns the entries of Found.
func (s *Search) Records() []*storepb.Record {
	return list.Map(s.best, func(n Neighbour) *storepb.Record { return n.Entry })
}

// Filter returns a box that holds all entries within the radius.
func (s *Search) Filter() *layout.Filter {
	// A box is costly to set up, and one that is a little too wide is still right.
	if s.box == nil || s.query.Radius < 0.9*s.boxRadius {
		s.box = s.index.Filter(point.Around(s.query.At, s.query.Radius, s.index.Schema.Geo))
		s.boxRadius = s.query.Radius
	}
	return s.box
}

// Add keeps a copy of an entry if it is among the nearest. A point that is moving may have two entries, of which Add
// keeps the nearer. It reports whether a page has room for more.
func (s *Search) Add(entry *storepb.Record) bool {
	n, ok := Measure(s.index, s.query.At, entry)
	if !ok {
		return true
	}
	rank, _ := slices.BinarySearchFunc(s.best, n, Compare)
	k := s.query.K
	if n.Distance > s.query.Radius || rank >= k {
		return true
	}

	if before, listed := s.distances[string(n.id)]; listed {
		if before <= n.Distance {
			return true
		}
		i, _ := slices.BinarySearchFunc(s.best, Neighbour{Distance: before, id: n.id}, Compare)
		s.remove(i)
	}

	n.Entry = entry.Only(storepb.KeyField | s.query.Fields)
	n.Entry.Unshare(bytes.Clone)
	_, n.id = s.index.SplitIndexKey(n.Entry.Key)
	s.best = slices.Insert(s.best, rank, n)
	s.size += n.size()
	s.distances[string(n.id)] = n.Distance
	if len(s.best) > k {
		s.remove(k)
	}
	if len(s.best) == k {
		s.query.Radius = s.best[k-1].Distance
	}
	return s.size < record.PageSize
}

func (s *Search) remove(i int) {
	s.size -= s.best[i].size()
	delete(s.distances, string(s.best[i].id))
	s.best = slices.Delete(s.best, i, i+1)
}
