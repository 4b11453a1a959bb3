package store

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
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
	EventDelete EventKind = "delete" // a key that was shown has been deleted, has expired, or has left the box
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

// Watch yields the records of a span, then EventSynced, and then changes. It ends only with an error:
// that of ctx, or ErrUnknownCollection after an EventResync if the collection is dropped.
func (s *Store) Watch(ctx context.Context, name string, span Span) iter.Seq2[Event, error] {
	return s.watch(ctx, name, point.Box{}, func(l *layout.Layout) (keyspace.Interval, error) {
		return l.Interval(span.From, span.To, span.Prefix)
	})
}

// WatchKey is Watch for one key.
func (s *Store) WatchKey(ctx context.Context, name string, key []byte) iter.Seq2[Event, error] {
	return s.watch(ctx, name, point.Box{}, func(l *layout.Layout) (keyspace.Interval, error) {
		stored, err := l.Key(key)
		return keyspace.Only(string(stored)), err
	})
}

// WatchBox is Watch for the points that Box would yield.
func (s *Store) WatchBox(ctx context.Context, name string, low, high []float64) iter.Seq2[Event, error] {
	box := point.Box{Min: low, Max: high}
	return s.watch(ctx, name, box, func(l *layout.Layout) (keyspace.Interval, error) {
		if !l.HoldsPoints() {
			return keyspace.Everything, errors.New(l.Title() + " holds plain keys, not points")
		}
		return keyspace.Everything, l.CheckBox(l.Wrapped(box))
	})
}

func (s *Store) watch(
	ctx context.Context, name string, box point.Box, keysOf func(*layout.Layout) (keyspace.Interval, error),
) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		// Not by Resolve: a name that had been dropped and made again would end the watch at once.
		c, err := s.parts().names.LookUp(ctx, name)
		var keys keyspace.Interval
		if err == nil {
			keys, err = keysOf(c.Layout())
			err = storeerr.Invalid(err)
		}
		if err == nil {
			l := c.Layout()
			err = s.watchThroughFaults(ctx, l, keys, l.Wrapped(box), func(e Event) bool { return yield(e, nil) })
		}
		if err != nil {
			yield(Event{}, err)
		}
	}
}

// watchThroughFaults starts again whenever the store does so over its disk.
func (s *Store) watchThroughFaults(
	ctx context.Context, l *layout.Layout, keys keyspace.Interval, box point.Box, emit func(Event) bool,
) error {
	for {
		p := s.parts()
		c, err := p.registry.Adopt(l)
		if err == nil {
			err = p.watchers.Watch(ctx, c, keys, box, func(e watch.Event) bool { return emit(eventOf(l, e)) })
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
