package node

import (
	"context"
	"iter"

	"github.com/trans-net/transnet/store"
)

// MaxWatches is how many watches one node has open at most.
const MaxWatches = store.MaxWatches

// An Event is one step of a watch. A put has a whole record, a delete only its key, and the others nothing.
// Its fields are:
//
//	Kind EventKind
//	Record
type Event = store.Event

// An EventKind is a string that says what an event means.
type EventKind = store.EventKind

// The kinds of event.
const (
	EventPut    = store.EventPut    // the key has this record
	EventDelete = store.EventDelete // a key that was shown has been deleted, has expired, or has left the box
	EventSynced = store.EventSynced // the events so far add up to what is there
	EventStale  = store.EventStale  // an owner is out of reach, and changes may be missing until the next EventSynced
	EventResync = store.EventResync // forget all that was shown
)

// Watch yields the records of a span, then EventSynced, and then changes. Whoever applies the events to a map
// has what Range would give. A key's events come in order, though some in between may be skipped.
//
// A watch follows the data from node to node, and ends only with an error: that of ctx, ErrClosed,
// or ErrUnknownCollection if the collection is dropped.
func (n *Node) Watch(ctx context.Context, collection string, span Span) iter.Seq2[Event, error] {
	return n.watch(ctx, n.store.Watch(ctx, collection, span))
}

// WatchBox is Watch for the points that Box would yield. One that enters the box or moves inside it is a put,
// and one that leaves is a delete.
func (n *Node) WatchBox(ctx context.Context, collection string, low, high []float64) iter.Seq2[Event, error] {
	return n.watch(ctx, n.store.WatchBox(ctx, collection, low, high))
}

// WatchKey is Watch for one key.
func (n *Node) WatchKey(ctx context.Context, collection string, key []byte) iter.Seq2[Event, error] {
	return n.watch(ctx, n.store.WatchKey(ctx, collection, key))
}

func (n *Node) watch(ctx context.Context, events iter.Seq2[Event, error]) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		if err := n.awaitService(ctx); err != nil {
			yield(Event{}, err)
			return
		}
		events(yield)
	}
}
