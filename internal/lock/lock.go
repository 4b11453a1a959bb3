// Package lock holds a key for as long as it can renew it. Package node and the command each give it their way to the key.
package lock

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/store"
)

const (
	// MinTTL leaves time for a renewal.
	MinTTL = time.Second
	// A holder renews after one of these parts of the time to live, and gives up two before its end.
	// It counts from when it asked, which is before the key's owner does.
	parts = 6
)

var (
	// ErrLost ends the context of a lock that could not be renewed.
	ErrLost = errors.New("the lock is lost")

	errUnlocked = errors.New("the lock has been given back")
)

// A Key is one key of a collection that takes conditions.
type Key interface {
	// Take puts it if it is absent.
	Take(ctx context.Context, ttl time.Duration) (store.Version, error)
	Touch(ctx context.Context, v store.Version, ttl time.Duration) error
	Delete(ctx context.Context, v store.Version) error
	// Watch gives visit the key's events until that returns false.
	Watch(ctx context.Context, visit func(store.EventKind) bool) error
}

// A Lock is a key that is being renewed.
type Lock struct {
	key     Key
	version store.Version
	ttl     time.Duration

	ctx     context.Context
	end     context.CancelCauseFunc
	stopped chan struct{}
}

// Acquire waits for a key, also while it is out of reach. ctx ends the wait, and life the lock.
func Acquire(ctx, life context.Context, key Key, ttl time.Duration) (*Lock, error) {
	for failures := 0; ; {
		l, err := Try(ctx, life, key, ttl)
		if errors.Is(err, store.ErrConditionFailed) {
			err = awaitVacancy(ctx, key)
		} else if err == nil {
			return l, nil
		}
		if err == nil {
			failures = 0
			continue
		}
		if !passes(err) {
			return nil, err
		}
		// A put that has taken effect unseen holds the key until it expires, like anyone else's.
		pause := wait.Backoff(failures, 100*time.Millisecond, 2*time.Second)
		if failures++; wait.For(ctx, pause/2+rand.N(pause)) != nil {
			return nil, fmt.Errorf("%w: %w", context.Cause(ctx), err)
		}
	}
}

func passes(err error) bool {
	for _, kind := range []error{store.ErrUnavailable, store.ErrIncomplete, store.ErrTooFewCopies, store.ErrUnknownCollection} {
		if errors.Is(err, kind) {
			return !errors.Is(err, store.ErrClosed)
		}
	}
	return false
}

func awaitVacancy(ctx context.Context, key Key) error {
	held := false
	return key.Watch(ctx, func(kind store.EventKind) bool {
		held = kind == store.EventPut || held && kind != store.EventDelete && kind != store.EventResync
		return held || kind == store.EventStale
	})
}

// Try is Acquire, but makes one attempt, and fails with store.ErrConditionFailed if the key is held.
func Try(ctx, life context.Context, key Key, ttl time.Duration) (*Lock, error) {
	if ttl < MinTTL {
		return nil, fmt.Errorf("%w: a lock's time to live is at least %v, not %v", store.ErrInvalid, MinTTL, ttl)
	}
	asked := time.Now()
	version, err := key.Take(ctx, ttl)
	if err == nil && time.Since(asked) > ttl/parts {
		asked = time.Now()
		err = key.Touch(ctx, version, ttl)
	}
	if err != nil {
		return nil, err
	}
	l := &Lock{key: key, version: version, ttl: ttl, stopped: make(chan struct{})}
	if l.left(asked) <= 0 {
		return nil, fmt.Errorf("%w: the key's holders answer too slowly for a time to live of %v", store.ErrUnavailable, ttl)
	}
	l.ctx, l.end = context.WithCancelCause(life)
	go l.renew(asked)
	return l, nil
}

// left returns for how much longer a lock can be relied on that was last asked for at some time.
func (l *Lock) left(asked time.Time) time.Duration { return l.ttl - 2*l.Grace() - time.Since(asked) }

func (l *Lock) renew(asked time.Time) {
	defer close(l.stopped)
	overdue := time.AfterFunc(l.left(asked), func() { l.end(fmt.Errorf("%w: it could not be renewed in time", ErrLost)) })
	defer overdue.Stop()
	for pause := l.ttl/parts - time.Since(asked); wait.For(l.ctx, pause) == nil; {
		asked = time.Now()
		switch err := l.key.Touch(l.ctx, l.version, l.ttl); {
		case err == nil:
			overdue.Reset(l.left(asked))
			pause = l.ttl/parts - time.Since(asked)
		case errors.Is(err, store.ErrConditionFailed), errors.Is(err, store.ErrUnknownCollection):
			l.end(fmt.Errorf("%w: its key has expired, or has been deleted or replaced", ErrLost))
		default:
			pause = min(l.ttl/parts/4, time.Second)
		}
	}
}

// Version is the key's, and is above that of every earlier holder.
func (l *Lock) Version() store.Version { return l.version }

// Context ends with the lock.
func (l *Lock) Context() context.Context { return l.ctx }

// Grace is half of the time from when a holder that is cut off gives up, until another can have the lock.
func (l *Lock) Grace() time.Duration { return l.ttl / parts }

// Unlock ends the context, and deletes the key unless another holds it by now.
func (l *Lock) Unlock(ctx context.Context) error {
	l.end(errUnlocked)
	<-l.stopped
	if err := l.key.Delete(ctx, l.version); !errors.Is(err, store.ErrConditionFailed) {
		return err
	}
	return nil
}
