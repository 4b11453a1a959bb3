package client

import (
	"context"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/registry"
)

// Reindex rebuilds the point index of the collection that c is a part of, while it is in use. It sends every point's
// ID, and every place at which the index has it, to the point's owner, which updates the index as after any write.
func (cl *Client) Reindex(ctx context.Context, c *registry.Collection) error {
	points, err := cl.partOf(ctx, c, storepb.Schema_RECORDS)
	if err != nil {
		return err
	}
	index, err := cl.IndexOf(ctx, points)
	if err != nil {
		return err
	}
	for _, scanned := range []*registry.Collection{points, index} {
		for page, err := range cl.Range(ctx, scanned, keyspace.Everything, ReadOptions{KeysOnly: true}) {
			if err != nil {
				return err
			}
			named := make([]*storepb.Record, len(page))
			for i, r := range page {
				named[i] = &storepb.Record{Key: r.Key, Deleted: true} // a delete needs no free space
				if scanned == index {
					named[i].Point, named[i].Key = index.Layout().SplitIndexKey(r.Key)
				}
			}
			if err := cl.reindexAll(ctx, points, named); err != nil {
				return err
			}
		}
	}
	return nil
}

// reindexAll sends records that share an ID in separate writes, since a write may not have a key twice.
func (cl *Client) reindexAll(ctx context.Context, points *registry.Collection, named []*storepb.Record) error {
	slices.SortFunc(named, (*storepb.Record).CompareKey)
	for len(named) > 0 {
		var distinct, repeated []*storepb.Record
		for i, r := range named {
			if i > 0 && r.CompareKey(named[i-1]) == 0 {
				repeated = append(repeated, r)
			} else {
				distinct = append(distinct, r)
			}
		}
		if _, err := cl.Write(ctx, points, &storepb.Write{Records: distinct, Points: true, Reindex: true}); err != nil {
			return err
		}
		named = repeated
	}
	return nil
}
