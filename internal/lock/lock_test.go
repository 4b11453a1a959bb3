package lock

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/store"
)

// A remoteKey has one holder, whose requests take effect at once and are answered after a delay.
type remoteKey struct {
	mu      sync.Mutex
	expires time.Time
	delay   time.Duration
	err     error
}

func (k *remoteKey) set(change func()) {
	k.mu.Lock()
	defer k.mu.Unlock()
	change()
}

func (k *remoteKey) Take(ctx context.Context, ttl time.Duration) (store.Version, error) {
	return "1", k.Touch(ctx, "1", ttl)
}

func (k *remoteKey) Touch(ctx context.Context, _ store.Version, ttl time.Duration) error {
	k.mu.Lock()
	delay, err := k.delay, k.err
	if err == nil {
		k.expires = time.Now().Add(ttl)
	}
	k.mu.Unlock()
	return errors.Join(wait.For(ctx, delay), err)
}

func (k *remoteKey) Delete(context.Context, store.Version) error             { return nil }
func (k *remoteKey) Watch(context.Context, func(store.EventKind) bool) error { return nil }

func TestALockEndsWellBeforeItsKeyExpires(t *testing.T) {
	const ttl = 15 * time.Second
	for name, trouble := range map[string]*remoteKey{
		"refused": {err: store.ErrUnavailable}, "silent": {delay: time.Hour, err: store.ErrUnavailable},
		"answered late": {delay: 11 * time.Second}, "taken away": {err: store.ErrConditionFailed},
	} {
		synctest.Test(t, func(t *testing.T) {
			key := &remoteKey{delay: 3 * time.Second}
			l, err := Acquire(t.Context(), t.Context(), key, ttl)
			if err != nil {
				t.Fatal(err)
			}
			key.set(func() { key.delay = 0 })
			time.Sleep(ttl)
			key.set(func() { key.err = store.ErrUnavailable })
			time.Sleep(ttl / 3)
			key.set(func() { key.err = nil })
			if time.Sleep(10 * ttl); l.Context().Err() != nil {
				t.Fatalf("a short outage ended the lock: %v", context.Cause(l.Context()))
			}
			key.set(func() { key.delay, key.err = trouble.delay, trouble.err })
			<-l.Context().Done()
			_ = l.Unlock(t.Context())
			if left, why := time.Until(key.expires), context.Cause(l.Context()); left < ttl/3 || !errors.Is(why, ErrLost) {
				t.Errorf("%s: the lock ended %v before its key, with %v", name, left, why)
			}
		})
	}
}
