package node

import (
	"bytes"
	"context"
	"time"

	"github.com/trans-net/transnet/internal/lock"
)

// ErrLockLost is the cause with which the context of a [Lock] ends if the lock could not be renewed.
var ErrLockLost = lock.ErrLost

// A Lock is a key that the node keeps renewing until Unlock, or until the node closes.
type Lock struct{ held *lock.Lock }

// Lock waits until a key is absent, and then writes it with the node's ID as its value. If the node stops renewing it,
// the key expires after ttl, which must be at least a second. ctx ends only the wait, not the lock.
func (n *Node) Lock(ctx context.Context, collection string, key []byte, ttl time.Duration) (*Lock, error) {
	return lockOf(lock.Acquire(ctx, n.ctx, lockKey{n, collection, bytes.Clone(key)}, ttl))
}

// TryLock is like Lock, but fails with ErrConditionFailed if the lock is taken.
func (n *Node) TryLock(ctx context.Context, collection string, key []byte, ttl time.Duration) (*Lock, error) {
	return lockOf(lock.Try(ctx, n.ctx, lockKey{n, collection, bytes.Clone(key)}, ttl))
}

func lockOf(held *lock.Lock, err error) (*Lock, error) {
	if err != nil {
		return nil, err
	}
	return &Lock{held}, nil
}

// Version is the lock's fencing token: every later holder has a greater one.
func (l *Lock) Version() Version { return l.held.Version() }

// Context ends when the lock does. If the node is cut off, it ends a third of the ttl before another node can take the
// lock. A stalled process may notice too late, so whatever the lock guards should also check the Version.
func (l *Lock) Context() context.Context { return l.held.Context() }

// Unlock ends the lock, and lets the next holder in. If that fails, the key still expires.
func (l *Lock) Unlock(ctx context.Context) error { return l.held.Unlock(ctx) }

type lockKey struct {
	node       *Node
	collection string
	key        []byte
}

func (k lockKey) Take(ctx context.Context, ttl time.Duration) (Version, error) {
	ack, err := k.node.Put(ctx, k.collection, k.key, []byte(k.node.ID().String()), IfAbsent(), TTL(ttl))
	return ack.Version, err
}

func (k lockKey) Touch(ctx context.Context, v Version, ttl time.Duration) error {
	_, err := k.node.Touch(ctx, k.collection, k.key, ttl, IfVersion(v))
	return err
}

func (k lockKey) Delete(ctx context.Context, v Version) error {
	_, err := k.node.Delete(ctx, k.collection, k.key, IfVersion(v))
	return err
}

func (k lockKey) Watch(ctx context.Context, visit func(EventKind) bool) error {
	for e, err := range k.node.WatchKey(ctx, k.collection, k.key) {
		if err != nil || !visit(e.Kind) {
			return err
		}
	}
	return nil
}
