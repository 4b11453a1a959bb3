package node

import (
	"context"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/store"
)

// CreateCollection makes a collection. Repeating it is harmless, but another schema gives ErrExists.
func (n *Node) CreateCollection(ctx context.Context, name string, schema Schema) (Collection, error) {
	return perform(ctx, n, "admin", func() (Collection, error) { return n.stack.Store.CreateCollection(ctx, name, schema) })
}

// CreateNewCollection is CreateCollection, but fails with ErrConditionFailed if the name has a collection already.
func (n *Node) CreateNewCollection(ctx context.Context, name string, schema Schema) (Collection, error) {
	return perform(ctx, n, "admin", func() (Collection, error) { return n.stack.Store.CreateNewCollection(ctx, name, schema) })
}

// DroppedSchema returns the schema of the last collection that was dropped under a name, or ErrUnknownCollection.
// A first write under that name reuses the schema if the write fits it.
func (n *Node) DroppedSchema(ctx context.Context, name string) (Schema, error) {
	return perform(ctx, n, "admin", func() (Schema, error) { return n.stack.Store.DroppedSchema(ctx, name) })
}

// DropCollection removes a collection for good, and frees its disk. The name can be used again, with any schema.
// A writer gets ErrDenied for a collection that it did not create, an owned one, or one of package router's. The only
// option that applies is MinCopies.
func (n *Node) DropCollection(ctx context.Context, name string, opts ...WriteOption) error {
	_, err := performWrite(ctx, n, methodDropCollection, opts, func(o writeOptions) (none struct{}, _ error) {
		return none, n.stack.Store.DropCollection(ctx, name, o.WriteOptions)
	})
	return err
}

// Collection describes one collection, or returns ErrUnknownCollection.
func (n *Node) Collection(ctx context.Context, name string) (Collection, error) {
	return perform(ctx, n, "admin", func() (Collection, error) { return n.stack.Store.Collection(ctx, name) })
}

// Collections lists the network's collections.
func (n *Node) Collections(ctx context.Context, opts ...ReadOption) ([]Collection, error) {
	return performRead(ctx, n, methodCollections, opts, func(o store.ReadOptions) ([]Collection, error) {
		return n.stack.Store.Collections(ctx, o)
	})
}

// A Load is one node's part of a collection.
type Load struct {
	Peer
	Owned        int64 // live records for which the node is the owner
	Records      int64 // live records that it holds, copies included
	IndexEntries int64 // entries of the point index that it holds, copies included
	Bytes        int64
}

// Loads says how a collection is spread over the nodes.
func (n *Node) Loads(ctx context.Context, name string) ([]Load, error) {
	found, err := perform(ctx, n, "admin", func() ([]store.Load, error) { return n.stack.Store.Loads(ctx, name) })
	return convert(found, func(l store.Load) Load {
		return Load{
			Peer: n.peer(l.Node), Owned: l.Owned, Records: l.Records, IndexEntries: l.IndexEntries, Bytes: l.Bytes,
		}
	}), err
}

// A SampledPoint is a point without its value.
type SampledPoint struct {
	Record
	Owner peer.ID // the node that answers a box query at this point
}

// SamplePoints returns up to count points, at most 5,000, that show where a collection's points lie.
// Dense regions get more of the sample.
func (n *Node) SamplePoints(ctx context.Context, name string, count int) ([]SampledPoint, error) {
	found, err := perform(ctx, n, "admin", func() ([]store.SampledPoint, error) {
		return n.stack.Store.SamplePoints(ctx, name, count)
	})
	return convert(found, func(p store.SampledPoint) SampledPoint {
		return SampledPoint{p.Record, peer.ID(p.Owner)}
	}), err
}

// Rebalance spreads a balanced collection evenly now, and returns when the move is done.
func (n *Node) Rebalance(ctx context.Context, name string) error {
	if err := n.awaitService(ctx); err != nil {
		return err
	}
	return n.stack.Store.Rebalance(ctx, name)
}

// A Loss is a range of keys that cannot be served because too many of the nodes that held it are gone.
type Loss struct {
	Collection string    // empty for the catalog, which is the network's list of collections
	From, To   []byte    // empty at the collection's ends, and for the catalog and point indexes
	Index      bool      // the loss is in the index that box and nearest queries use
	Awaited    []peer.ID // the nodes whose return would mend it, where known
	Records    int64     // how many records are left
	LastCopy   bool      // nothing is missing, but writes are refused for want of a second node
	DiskLost   bool      // a holder is back without its data, so waiting will not mend it
	Copied     bool      // this node's data directory is a copy, so every collection may lack later writes
}

// Losses lists the ranges of keys in the whole network that cannot be served.
func (n *Node) Losses(ctx context.Context) ([]Loss, error) {
	if err := n.grants.RequireMember("list losses"); err != nil {
		return nil, err
	}
	if n.member.WaitsAsCopy() {
		return []Loss{{Copied: true, Records: n.stack.Store.Status().Records}}, nil
	}
	return losses(perform(ctx, n, "admin", func() ([]store.Loss, error) { return n.stack.Store.Losses(ctx) }))
}

// AcceptLoss gives up on the holders that are gone, and has the network serve the data that is left. It returns the
// losses that it accepted. Every member also stops reporting the members that are missing now, though those can still
// rejoin. On a node that waits because its data directory is a copy, AcceptLoss ends the wait.
func (n *Node) AcceptLoss(ctx context.Context) ([]Loss, error) {
	if err := n.grants.RequireMember("accept a loss"); err != nil {
		return nil, err
	}
	var copied []Loss
	if n.member.WaitsAsCopy() {
		copied = []Loss{{Copied: true, Records: n.stack.Store.Status().Records}}
		if err := n.member.AcceptCopy(); err != nil {
			return nil, err
		}
	}
	accepted, err := losses(perform(ctx, n, "admin", func() ([]store.Loss, error) { return n.stack.Store.AcceptLoss(ctx) }))
	if err == nil {
		n.member.GiveUpEverywhere(ctx)
	}
	return append(copied, accepted...), err
}

func losses(found []store.Loss, err error) ([]Loss, error) {
	return convert(found, func(l store.Loss) Loss {
		return Loss{
			Collection: l.Collection, From: l.From, To: l.To, Index: l.Index,
			Awaited: peerIDs(l.Awaited), Records: l.Records, LastCopy: l.LastCopy, DiskLost: l.DiskLost,
		}
	}), err
}
