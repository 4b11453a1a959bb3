package owner

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
)

const (
	// maxUnsent bounds the bytes of the index acknowledgements that are on their way to other holders.
	maxUnsent = 8 << 20
	// acksFloor is the least that one message of acknowledgements counts for, since it also takes a goroutine.
	acksFloor = 16 << 10
	// maxStalePoints is how many of a point's earlier places may await deletion from the index.
	maxStalePoints = 256
)

var errUnindexed = errors.New("the point has moved too often without its index being brought up to date")

// mustIndexFirst reports whether a record, which may be nil, takes no more writes until the index is updated.
func mustIndexFirst(r *storepb.Record) bool { return len(r.GetStalePoints()) >= maxStalePoints }

// An Indexer brings a point index up to date with the points that this node owns.
type Indexer struct {
	*Confirmer
	unsent *semaphore.Weighted // bytes of the acknowledgements that are sent in the background
}

// UpdateOverdue makes the index updates that a crash, a failed write or an expiry has left pending beyond grace.
func (ix *Indexer) UpdateOverdue(ctx context.Context, c *replica.Copy, h assign.Holding, grace time.Duration) error {
	return ix.updateStored(ctx, c, h, h.Interval, func(r *storepb.Record) bool {
		return mustIndexFirst(r) || time.Duration(ix.clock.Now()-int64(r.Clock)).Abs() > grace
	})
}

// updateStored makes the pending index updates of those records in iv that are due.
func (ix *Indexer) updateStored(
	ctx context.Context, c *replica.Copy, h assign.Holding, iv keyspace.Interval, due func(*storepb.Record) bool,
) error {
	if !h.OwnedBy(ix.ring.Self) {
		return rules.ErrStaleTerm
	}
	for _, part := range c.Records().Unindexed(iv) {
		var unindexed []*storepb.Record
		since := uint64(ix.clock.Now())
		err := c.Records().Each(part, func(r *storepb.Record) bool {
			if r.IndexPending() && due(r) {
				unindexed = append(unindexed, r.Clone())
			}
			return true
		})
		if err != nil {
			return err
		}
		if len(unindexed) == 0 {
			continue
		}
		if refusal := ix.ConfirmRead(ctx, c, h, false); refusal != nil {
			return &peers.Refusal{From: ix.ring.Self, Response: refusal}
		}
		if err := ix.update(ctx, c, h, unindexed, since, 0); err != nil {
			return err
		}
	}
	return nil
}

// update makes the pending index updates of sorted records, and then tells the holders. The records were current at
// some time after since, which lets the index refuse updates that were delayed past a purge. A point's new entry is
// acknowledged before its old one is deleted, so the index is never without the point.
func (ix *Indexer) update(
	ctx context.Context, c *replica.Copy, h assign.Holding, records []*storepb.Record, since uint64, minCopies uint32,
) error {
	if !slices.ContainsFunc(records, (*storepb.Record).IndexPending) {
		return nil
	}
	ctx, cancel := ix.life.WithTimeout(ctx, peers.CallTimeout)
	defer cancel()
	index, err := ix.client.IndexOf(ctx, c.Collection)
	if err != nil {
		return err
	}
	replaced := func(r *storepb.Record) bool {
		stored, _ := c.Records().Get(r.Key)
		return stored == nil || stored.CompareVersion(r) != 0
	}
	current := func() bool { return !slices.ContainsFunc(records, replaced) && ix.Confirmed(ctx, c, h) == nil }
	entries, deletes, acks := updatesOf(records, index.Layout())
	for _, changes := range [][]*storepb.Record{entries, deletes} {
		slices.SortFunc(changes, (*storepb.Record).CompareKey)
		w := &storepb.Write{Records: changes, Versioned: true, Since: since, MinCopies: minCopies}
		if _, err := ix.client.WriteEntries(ctx, index, w, current); err != nil {
			return err
		}
	}
	for _, id := range h.Active() {
		ix.sendAcks(ctx, c, id, &storepb.Records{Records: acks})
	}
	return nil
}

// sendAcks waits for no other node. A holder that misses them only repeats the updates, should it become the owner.
func (ix *Indexer) sendAcks(ctx context.Context, c *replica.Copy, to overlay.ID, acks *storepb.Records) {
	send := func(ctx context.Context) {
		_, _ = ix.caller.CallWithLayout(ctx, to, c.Collection, &storepb.Request{Indexed: acks}, peers.Normal)
	}
	if size := int64(max(acks.SizeVT(), acksFloor)); to == ix.ring.Self {
		send(ctx)
	} else if ix.unsent.TryAcquire(size) {
		ix.life.Go(func() {
			defer ix.unsent.Release(size)
			send(ix.life.Context())
		})
	}
}

// updatesOf returns the records' pending index entries, the deletes of their old entries, and the acknowledgements.
func updatesOf(records []*storepb.Record, index *layout.Layout) (entries, deletes, acks []*storepb.Record) {
	for _, r := range records {
		if r.Unindexed {
			entry := r.Only(storepb.VersionFields | storepb.RevisionField | storepb.ContentFields&^storepb.PointField)
			entry.Key = index.IndexKey(r.Point, r.Key)
			entries = append(entries, entry)
		}
		for _, z := range r.StalePoints {
			tombstone := r.Only(storepb.VersionFields)
			tombstone.Key, tombstone.Deleted = index.IndexKey(z, r.Key), true
			deletes = append(deletes, tombstone)
		}
		if r.IndexPending() {
			acks = append(acks, r.Only(storepb.KeyField|storepb.VersionFields|storepb.IndexFields))
		}
	}
	return entries, deletes, acks
}
