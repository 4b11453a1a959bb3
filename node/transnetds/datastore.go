// Package transnetds offers a collection of a TRANS-Net network as a go-datastore.
//
// Keys have at most [node.MaxKeySize] bytes and values [node.MaxValueSize]. When a write returns, a majority of its
// copies are on disk, so Sync has nothing to do.
package transnetds

import (
	"context"
	"errors"
	"time"

	"github.com/ipfs/go-datastore"

	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/node/internal/miss"
)

// A Datastore is safe for concurrent use, and sees the writes of every node to its collection.
type Datastore struct {
	node       *node.Node
	collection string
}

var (
	_ datastore.Batching     = (*Datastore)(nil)
	_ datastore.TTLDatastore = (*Datastore)(nil)
)

// New returns the datastore of a collection with byte keys, which the first write creates if need be.
func New(n *node.Node, collection string) *Datastore {
	return &Datastore{n, collection}
}

func (d *Datastore) read(ctx context.Context, key datastore.Key, opts ...node.ReadOption) (node.Record, error) {
	record, err := d.node.Get(ctx, d.collection, key.Bytes(), opts...)
	if miss.Is(err) {
		err = datastore.ErrNotFound // not wrapped, since callers compare with ==
	}
	return record, err
}

// Get returns a key's value, or [datastore.ErrNotFound].
func (d *Datastore) Get(ctx context.Context, key datastore.Key) ([]byte, error) {
	record, err := d.read(ctx, key)
	return record.Value, err
}

// Has reports whether a key has a value, without fetching it.
func (d *Datastore) Has(ctx context.Context, key datastore.Key) (bool, error) {
	_, err := d.read(ctx, key, node.KeysOnly())
	if errors.Is(err, datastore.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// GetSize returns the length of a key's value, which it has to fetch.
func (d *Datastore) GetSize(ctx context.Context, key datastore.Key) (int, error) {
	return datastore.GetBackedSize(ctx, d, key)
}

// GetExpiration returns when a key expires, or the zero time for never.
func (d *Datastore) GetExpiration(ctx context.Context, key datastore.Key) (time.Time, error) {
	record, err := d.read(ctx, key, node.KeysOnly())
	return record.Expires, err
}

// Put stores a value that does not expire.
func (d *Datastore) Put(ctx context.Context, key datastore.Key, value []byte) error {
	_, err := d.node.Put(ctx, d.collection, key.Bytes(), value)
	return err
}

// PutWithTTL stores a value that expires after ttl. If that is not positive, the key is deleted.
func (d *Datastore) PutWithTTL(ctx context.Context, key datastore.Key, value []byte, ttl time.Duration) error {
	return d.putFor(ctx, key, value, ttl)
}

// SetTTL writes a key's value again with a new time to live.
// It never overwrites a concurrent write, except in a collection with [node.Schema].Available, which has no versions.
func (d *Datastore) SetTTL(ctx context.Context, key datastore.Key, ttl time.Duration) error {
	for {
		record, err := d.read(ctx, key)
		if err != nil {
			return err
		}
		var unchanged []node.WriteOption
		if record.Version != "" {
			unchanged = append(unchanged, node.IfVersion(record.Version))
		}
		if err := d.putFor(ctx, key, record.Value, ttl, unchanged...); !errors.Is(err, node.ErrConditionFailed) {
			return err
		}
	}
}

func (d *Datastore) putFor(
	ctx context.Context, key datastore.Key, value []byte, ttl time.Duration, opts ...node.WriteOption,
) error {
	if ttl <= 0 {
		return d.delete(ctx, key, opts...)
	}
	_, err := d.node.Put(ctx, d.collection, key.Bytes(), value, append(opts, node.TTL(ttl))...)
	return err
}

// Delete removes a key. A missing one is no error.
func (d *Datastore) Delete(ctx context.Context, key datastore.Key) error { return d.delete(ctx, key) }

func (d *Datastore) delete(ctx context.Context, key datastore.Key, opts ...node.WriteOption) error {
	if _, err := d.node.Delete(ctx, d.collection, key.Bytes(), opts...); !miss.Is(err) {
		return err
	}
	return nil
}

// Sync does nothing.
func (d *Datastore) Sync(context.Context, datastore.Key) error { return nil }

// Close does nothing. The node is the caller's to close.
func (d *Datastore) Close() error { return nil }
