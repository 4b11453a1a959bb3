package node

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/store"
)

// MaxWatches is the most watches that one node can have open.
const MaxWatches = store.MaxWatches

// An Event is one step of a watch. A put has a whole record, a delete has only the key, and other
// kinds have no record. Its fields are:
//
//	Kind EventKind
//	Record
type Event = store.Event

// An EventKind is a string that says what an event means.
type EventKind = store.EventKind

// The kinds of event.
const (
	EventPut    = store.EventPut    // the key has this record
	EventDelete = store.EventDelete // a key that was shown has been deleted, has expired, or is no longer selected
	EventSynced = store.EventSynced // the events so far add up to the current data
	EventStale  = store.EventStale  // an owner is out of reach, and changes may be missing until the next EventSynced
	EventResync = store.EventResync // discard all earlier events; the records are sent again
)

// Watch yields the records of a span, then EventSynced, and then changes. Applying the events to a map gives what Range
// would return. A key's events come in order, but intermediate values may be skipped.
//
// A watch follows the data from node to node, and ends only with an error: that of ctx, ErrClosed,
// ErrDenied if the node's grant ends, or ErrUnknownCollection if the collection is dropped.
func (n *Node) Watch(ctx context.Context, collection string, span Span) iter.Seq2[Event, error] {
	return n.WatchSelection(ctx, collection, Selection{Span: span})
}

// WatchBox is Watch for the points that Box would yield. A point that enters the box or moves inside it gives a put,
// and one that leaves gives a delete.
func (n *Node) WatchBox(ctx context.Context, collection string, low, high []float64) iter.Seq2[Event, error] {
	return n.WatchSelection(ctx, collection, Selection{Area: BoxArea(low, high)})
}

// WatchKey is Watch for one key.
func (n *Node) WatchKey(ctx context.Context, collection string, key []byte) iter.Seq2[Event, error] {
	return n.WatchSelection(ctx, collection, Selection{Key: append([]byte{}, key...)}) // nil would be every key
}

// A Selection says what to watch. Set at most one of Key, Span and Area; Where narrows it further. Its fields are:
//
//	Key   []byte
//	Span  Span
//	Area  Area
//	Where []string // as for the option Where
type Selection = store.Selection

// WatchSelection is Watch for any selection. A record gives a put when it starts to match, and a delete when it stops.
func (n *Node) WatchSelection(ctx context.Context, collection string, of Selection) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		if err := n.awaitService(ctx); err != nil {
			yield(Event{}, err)
			return
		}
		var checking sync.WaitGroup
		defer checking.Wait()
		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		// The store reports owners that refuse this node's grant only as out of reach, so check the grant here.
		checkGrant := sync.OnceFunc(func() { checking.Go(func() { n.endAtLockout(ctx, cancel) }) })
		for e, err := range n.stack.Store.WatchSelection(ctx, collection, of) {
			if e.Kind == EventStale {
				checkGrant()
			}
			if err != nil && n.Err() != nil {
				err = fmt.Errorf("%w: %w", ErrClosed, n.Err())
			} else if err != nil {
				err = cmp.Or(n.joiner.LockedOut(), err)
			}
			if !yield(e, err) {
				return
			}
		}
	}
}

func (n *Node) endAtLockout(ctx context.Context, end context.CancelCauseFunc) {
	for n.ctx.Err() == nil && wait.For(ctx, time.Second) == nil {
		if why := n.joiner.LockedOut(); why != nil {
			end(why)
		}
	}
}
