package node

import (
	"context"
	"iter"

	"github.com/trans-net/transnet/store"
)

// A Snapshot is a view of some collections as they all were at one moment. The nodes that serve it keep it until Close,
// but free it earlier after a day, after five minutes without a read, or when a disk runs short of room.
type Snapshot struct {
	node  *Node
	taken *store.Snapshot
}

// Snapshot takes a snapshot of the named collections, or of all if none is named. Writes pause for under a second.
func (n *Node) Snapshot(ctx context.Context, collections ...string) (*Snapshot, error) {
	taken, err := perform(ctx, n, "admin", func() (*store.Snapshot, error) { return n.stack.Store.Snapshot(ctx, collections...) })
	if err != nil {
		return nil, err
	}
	return &Snapshot{n, taken}, nil
}

// Collections lists the snapshot's collections, sorted by name.
func (s *Snapshot) Collections() []Collection { return s.taken.Collections() }

// Range is [Node.Range] without Partial and Stale. It fails if a node that has a part of the snapshot stops.
func (s *Snapshot) Range(ctx context.Context, collection string, span Span, opts ...ReadOption) iter.Seq2[Record, error] {
	return performScan(ctx, s.node, methodSnapshotRange, opts, func(o store.ReadOptions) iter.Seq2[Record, error] {
		return s.taken.Range(ctx, collection, span, o)
	})
}

// Close frees the snapshot.
func (s *Snapshot) Close() { s.taken.Close() }
