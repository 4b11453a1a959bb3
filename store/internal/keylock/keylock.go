// Package keylock lets one change at a time be in flight for each key.
package keylock

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/task"
)

// ErrBusy says that a key stayed locked for longer than the caller would wait.
var ErrBusy = errors.New("an earlier write to the key is still in flight")

// A Set has a lock for every key of every collection.
type Set struct {
	life *task.Life

	mu   sync.Mutex
	held map[name]chan struct{} // closed on release
}

type name struct {
	collection uint64
	key        string
}

// NewSet returns locks whose waits end with life.
func NewSet(life *task.Life) *Set { return &Set{life: life} }

// Lock takes all the keys at once, so that batches cannot deadlock.
func (s *Set) Lock(
	ctx context.Context, collection uint64, keys []string, patience time.Duration,
) (unlock func(), err error) {
	var overdue <-chan time.Time
	for {
		released, taken := s.try(collection, keys)
		if taken {
			return func() { s.release(collection, keys, released) }, nil
		}
		if overdue == nil {
			overdue = time.After(patience)
		}
		if err := s.awaitRelease(ctx, released, overdue); err != nil {
			return nil, err
		}
	}
}

// Await returns once whoever holds the key now, if anyone, has released it.
func (s *Set) Await(ctx context.Context, collection uint64, key string, patience time.Duration) error {
	s.mu.Lock()
	released, busy := s.held[name{collection, key}]
	s.mu.Unlock()
	if !busy {
		return nil
	}
	return s.awaitRelease(ctx, released, time.After(patience))
}

// AwaitSpan is Await for every key of an interval.
func (s *Set) AwaitSpan(ctx context.Context, collection uint64, iv keyspace.Interval, patience time.Duration) error {
	if iv == keyspace.Only(iv.From) {
		return s.Await(ctx, collection, iv.From, patience)
	}
	busy := map[chan struct{}]bool{}
	s.mu.Lock()
	for held, released := range s.held {
		if held.collection == collection && iv.Contains(held.key) {
			busy[released] = true
		}
	}
	s.mu.Unlock()
	overdue := time.After(patience)
	for released := range busy {
		if err := s.awaitRelease(ctx, released, overdue); err != nil {
			return err
		}
	}
	return nil
}

// try returns a channel that is closed when the keys, or else the one in the way, are released.
func (s *Set) try(collection uint64, keys []string) (released chan struct{}, taken bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range keys {
		if released, busy := s.held[name{collection, key}]; busy {
			return released, false
		}
	}
	if s.held == nil {
		s.held = map[name]chan struct{}{}
	}
	released = make(chan struct{})
	for _, key := range keys {
		s.held[name{collection, key}] = released
	}
	return released, true
}

func (s *Set) release(collection uint64, keys []string, released chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range keys {
		delete(s.held, name{collection, key})
	}
	if len(s.held) == 0 && len(keys) > 8 {
		s.held = nil // a map keeps the room that a batch made it take
	}
	close(released)
}

func (s *Set) awaitRelease(ctx context.Context, released <-chan struct{}, overdue <-chan time.Time) error {
	select {
	case <-released:
		return nil
	case <-overdue:
		return ErrBusy
	case <-ctx.Done():
		return ctx.Err()
	case <-s.life.Context().Done():
		return s.life.Err()
	}
}
