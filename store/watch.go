package store

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"time"

	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/predicate"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/watch"
)

// MaxWatches is how many watches one node has open at most.
const MaxWatches = watch.MaxWatches

// An EventKind says what an event means.
type EventKind string

// The kinds of event.
const (
	EventPut    EventKind = "put"    // the key has this record
	EventDelete EventKind = "delete" // a key that was shown has been deleted, has expired, or is no longer selected
	EventSynced EventKind = "synced" // the events so far add up to what is there
	EventStale  EventKind = "stale"  // an owner is out of reach, and changes may be missing until the next EventSynced
	EventResync EventKind = "resync" // forget all that was shown
)

var eventKinds = [...]EventKind{
	watch.Put: EventPut, watch.Delete: EventDelete, watch.Synced: EventSynced, watch.Stale: EventStale,
}

// An Event is one step of a watch. A put has a whole record, a delete only its key, and the others nothing.
type Event struct {
	Kind EventKind
	Record
}

// A Selection says what to watch: a key, a span or an area, narrowed to the records that meet the conditions.
// The zero value selects every record.
type Selection struct {
	Key   []byte
	Span  Span
	Area  Area
	Where []string // as in ReadOptions
}

// target returns the selection as owners are asked for it.
func (s Selection) target(l *layout.Layout) (t watch.Target, err error) {
	ofSpan := len(s.Span.From)+len(s.Span.To)+len(s.Span.Prefix) > 0
	t.Predicate = s.Area.predicate(s.Where)
	switch {
	case s.Key != nil && ofSpan, s.Area.shape != none && (s.Key != nil || ofSpan):
		err = errors.New("a watch is on a key, a span or an area: give only one")
	case s.Area.shape != none && !l.HoldsPoints():
		err = errors.New(l.Title() + " holds plain keys, not points")
	case s.Area.shape != none:
		t.Box, err = s.Area.bounds(l)
	case s.Key != nil:
		var stored []byte
		stored, err = l.Key(s.Key)
		t.Keys = keyspace.Only(string(stored))
	default:
		t.Keys, err = l.Interval(s.Span.From, s.Span.To, s.Span.Prefix)
	}
	return t, storeerr.Invalid(cmp.Or(err, predicate.CheckWhere(s.Where)))
}

// Watch is WatchSelection for a span.
func (s *Store) Watch(ctx context.Context, name string, span Span) iter.Seq2[Event, error] {
	return s.WatchSelection(ctx, name, Selection{Span: span})
}

// WatchKey is WatchSelection for one key.
func (s *Store) WatchKey(ctx context.Context, name string, key []byte) iter.Seq2[Event, error] {
	return s.WatchSelection(ctx, name, Selection{Key: append([]byte{}, key...)}) // nil would be every key
}

// WatchBox is WatchSelection for a BoxArea.
func (s *Store) WatchBox(ctx context.Context, name string, low, high []float64) iter.Seq2[Event, error] {
	return s.WatchSelection(ctx, name, Selection{Area: BoxArea(low, high)})
}

// WatchSelection yields some records, then EventSynced, and then changes. It ends only with an error:
// that of ctx, or ErrUnknownCollection after an EventResync if the collection is dropped.
func (s *Store) WatchSelection(ctx context.Context, name string, of Selection) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		// LookUp bypasses the cache. A cached collection that has been dropped and made again would end the watch at once.
		c, err := s.parts().names.LookUp(ctx, name)
		var target watch.Target
		if err == nil {
			target, err = of.target(c.Layout())
		}
		if err == nil {
			err = s.watchThroughFaults(ctx, c.Layout(), target, func(e Event) bool { return yield(e, nil) })
		}
		if err != nil {
			yield(Event{}, err)
		}
	}
}

// watchThroughFaults runs a watch, and restarts it whenever the store reopens its database.
func (s *Store) watchThroughFaults(ctx context.Context, l *layout.Layout, target watch.Target, emit func(Event) bool) error {
	for {
		p := s.parts()
		c, err := p.registry.Adopt(l)
		if err == nil {
			err = p.watchers.Watch(ctx, c, target, func(e watch.Event) bool { return emit(eventOf(l, e)) })
		}
		reopening := errors.Is(err, errReopening)
		if (reopening || errors.Is(err, storeerr.ErrDropped)) && !emit(Event{Kind: EventResync}) {
			return nil
		}
		if !reopening {
			return err
		}
		if err := s.supervisor.life.Sleep(ctx, 100*time.Millisecond); err != nil {
			return err
		}
	}
}

func eventOf(l *layout.Layout, e watch.Event) Event {
	if e.Record == nil {
		return Event{Kind: eventKinds[e.Kind]}
	}
	return Event{eventKinds[e.Kind], decodeRecord(l, e.Record)}
}
