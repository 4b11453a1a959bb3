package transnetds

import (
	"context"

	"github.com/ipfs/go-datastore"
	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/node"
)

const deletesAtOnce = 32

// Batch returns a batch, which keeps its writes in memory until Commit. It is no transaction:
// after a failure some may have been made, and Commit can be called again.
func (d *Datastore) Batch(context.Context) (datastore.Batch, error) {
	return &batch{d, map[datastore.Key]write{}}, nil
}

type batch struct {
	store *Datastore
	last  map[datastore.Key]write
}

type write struct {
	value   []byte
	deletes bool
}

func (b *batch) Put(_ context.Context, key datastore.Key, value []byte) error {
	b.last[key] = write{value: value}
	return nil
}

func (b *batch) Delete(_ context.Context, key datastore.Key) error {
	b.last[key] = write{deletes: true}
	return nil
}

// Commit puts before it deletes, so that a value that is refused leaves everything as it was.
func (b *batch) Commit(ctx context.Context) error {
	var puts []node.Record
	var deletes []datastore.Key
	for key, w := range b.last {
		if w.deletes {
			deletes = append(deletes, key)
		} else {
			puts = append(puts, node.Record{Key: key.Bytes(), Value: w.value})
		}
	}
	if len(puts) > 0 {
		if _, err := b.store.node.PutBatch(ctx, b.store.collection, puts); err != nil {
			return err
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(deletesAtOnce)
	for _, key := range deletes {
		group.Go(func() error { return b.store.Delete(ctx, key) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	clear(b.last)
	return nil
}
