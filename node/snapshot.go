package node

import (
	"context"
	"iter"

	"github.com/trans-net/transnet/store"
)

// A Snapshot has some collections as they all were at one moment. Their owners keep it until Close,
// but for at most a day, and not through five minutes without a read or once it crowds a disk.
type Snapshot struct {
	node  *Node
	taken *store.Snapshot
}

// Snapshot takes one of the named collections, or of all if none is named. Their writers pause for under a second.
func (n *Node) Snapshot(ctx context.Context, collections ...string) (*Snapshot, error) {
	taken, err := perform(ctx, n, "admin", func() (*store.Snapshot, error) { return n.stack.Store.Snapshot(ctx, collections...) })
	if err != nil {
		return nil, err
	}
	return &Snapshot{n, taken}, nil
}

// Collections lists those of the snapshot by name.
func (s *Snapshot) Collections() []Collection { return s.taken.Collections() }

// Range is that of a Node, without Partial and Stale. It fails if a node that has a part of the snapshot stops.
func (s *Snapshot) Range(ctx context.Context, collection string, span Span, opts ...ReadOption) iter.Seq2[Record, error] {
	return performScan(ctx, s.node, methodSnapshotRange, opts, func(o store.ReadOptions) iter.Seq2[Record, error] {
		return s.taken.Range(ctx, collection, span, o)
	})
}

// Close frees the snapshot.
func (s *Snapshot) Close() { s.taken.Close() }
