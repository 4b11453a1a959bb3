// Package lock implements a lock as a key with a time to live, which it keeps renewing. It reaches the store only
// through a [Key], which package node and the command line each implement.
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
	// The time to live is cut into this many parts. The lock is renewed after one, and given up two before the end.
	// Time counts from when the request was sent, so it runs out here before it does on the key's owner.
	parts = 6
)

var (
	// ErrLost ends the context of a lock that could not be renewed.
	ErrLost = errors.New("the lock is lost")

	errUnlocked = errors.New("the lock has been given back")
)

// A Key is one key of a collection that takes conditions.
type Key interface {
	// Take puts the key if it is absent.
	Take(ctx context.Context, ttl time.Duration) (store.Version, error)
	Touch(ctx context.Context, v store.Version, ttl time.Duration) error
	Delete(ctx context.Context, v store.Version) error
	// Watch passes the key's events to visit until visit returns false.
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

// Acquire waits until it holds the key, even while that is unavailable. ctx bounds the wait, and life the lock.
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
		if !isTransient(err) {
			return nil, err
		}
		// A put that failed here may still have taken effect. The key is then held until it expires.
		pause := wait.Backoff(failures, 100*time.Millisecond, 2*time.Second)
		if failures++; wait.For(ctx, pause/2+rand.N(pause)) != nil {
			return nil, fmt.Errorf("%w: %w", context.Cause(ctx), err)
		}
	}
}

func isTransient(err error) bool {
	transient := errors.Is(err, store.ErrUnavailable) || errors.Is(err, store.ErrIncomplete) ||
		errors.Is(err, store.ErrTooFewCopies) || errors.Is(err, store.ErrUnknownCollection)
	return transient && !errors.Is(err, store.ErrClosed)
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

// left returns for how much longer the lock can be relied on, if its last successful request was sent at asked.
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

// Version returns the key's version, which is above that of every earlier holder of the lock.
func (l *Lock) Version() store.Version { return l.version }

// Context returns a context that ends when the lock is lost or released.
func (l *Lock) Context() context.Context { return l.ctx }

// Grace returns the time to wind down after the lock is lost: half of the time until another can acquire it.
func (l *Lock) Grace() time.Duration { return l.ttl / parts }

// Unlock ends the lock's context, and deletes the key unless someone else holds it by now.
func (l *Lock) Unlock(ctx context.Context) error {
	l.end(errUnlocked)
	<-l.stopped
	if err := l.key.Delete(ctx, l.version); !errors.Is(err, store.ErrConditionFailed) {
		return err
	}
	return nil
}
