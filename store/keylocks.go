package store

import (
	"context"
	"errors"
	"sync"
	"time"
)

var errKeyBusy = errors.New("an earlier write to the key is still in flight")

// keyLocks let one write at a time be in flight for each key.
type keyLocks struct {
	mu   sync.Mutex
	held map[string]chan struct{} // closed on release
}

// lock takes all the keys at once, so that batches cannot deadlock.
func (l *keyLocks) lock(ctx context.Context, keys []string, patience time.Duration) (unlock func(), err error) {
	var overdue <-chan time.Time
	for {
		released, taken := l.try(keys)
		if taken {
			return func() { l.release(keys, released) }, nil
		}
		if overdue == nil {
			overdue = time.After(patience)
		}
		if err := awaitRelease(ctx, released, overdue); err != nil {
			return nil, err
		}
	}
}

// try returns a channel that is closed when the keys, or else the one in the way, are released.
func (l *keyLocks) try(keys []string) (released chan struct{}, taken bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, key := range keys {
		if released, busy := l.held[key]; busy {
			return released, false
		}
	}
	if l.held == nil {
		l.held = map[string]chan struct{}{}
	}
	released = make(chan struct{})
	for _, key := range keys {
		l.held[key] = released
	}
	return released, true
}

func (l *keyLocks) release(keys []string, released chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, key := range keys {
		delete(l.held, key)
	}
	if len(l.held) == 0 && len(keys) > 8 {
		l.held = nil // a map keeps the room that a batch made it take
	}
	close(released)
}

// await returns once whoever holds the key now, if anyone, has released it, or patience has run out.
// A write that takes so long is waiting for a holder that has stopped answering, and reads go on meanwhile.
func (l *keyLocks) await(ctx context.Context, key string, patience time.Duration) error {
	l.mu.Lock()
	released, busy := l.held[key]
	l.mu.Unlock()
	if !busy {
		return nil
	}
	if err := awaitRelease(ctx, released, time.After(patience)); !errors.Is(err, errKeyBusy) {
		return err
	}
	return nil
}

func awaitRelease(ctx context.Context, released <-chan struct{}, overdue <-chan time.Time) error {
	select {
	case <-released:
		return nil
	case <-overdue:
		return errKeyBusy
	case <-ctx.Done():
		return ctx.Err()
	}
}
