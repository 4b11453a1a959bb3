package watch

import (
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/predicate"
)

// A selection is the records that a watcher wants. A box is watched among the points by ID and not in their index,
// where a move would be two changes on different nodes.
type selection struct {
	keyspace.Interval
	bounds    point.Box
	box       *point.Region // made from bounds; nil for every record
	asked     *storepb.Predicate
	predicate *predicate.Predicate // asked, parsed
	abridged  bool                 // the request omits the predicate, since the owner should have it
}

func selectionOf(l *layout.Layout, w *storepb.Watch) (s selection, err error) {
	s = selection{Interval: keyspace.FromProto(w.Interval), asked: proto.CloneOf(w.Predicate), abridged: w.SamePredicate}
	if s.Empty() {
		return s, errors.New("the interval is empty")
	}
	if s.predicate, err = predicate.Parse(l, s.asked); err != nil || len(w.Min)+len(w.Max) == 0 {
		return s, err
	}
	s.bounds = point.Box{Min: w.Min, Max: w.Max}
	if err := l.CheckBox(s.bounds); err != nil {
		return s, err
	}
	s.box = point.NewRegion(s.bounds, l.Schema.Geo)
	return s, nil
}

// weight is how many subscriptions the selection counts as, by the memory of its polygons.
func (s selection) weight() int { return 1 + s.asked.SizeVT()>>12 }

// admits reports whether a key in state p may be wanted. A value that was not kept counts as a match.
func (s selection) admits(p presence) bool {
	inBox := p.exists && (s.box == nil || s.box.Contains(p.point))
	return inBox && (p.value == nil || s.predicate.AdmitsValue(p.value)) && s.predicate.AdmitsPoint(p.point)
}

// has reports whether a record of the interval, which may be nil, is wanted.
func (s selection) has(r *storepb.Record) bool {
	return s.admits(presenceOf(r)) && s.predicate.AdmitsValue(r.Value)
}
