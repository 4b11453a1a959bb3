package owner

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// maxUnsent bounds the receipts that are on their way after their writes were acknowledged.
	maxUnsent = 8 << 20
	// receiptsFloor is the least that the receipts of one write count for, since they also take a goroutine.
	receiptsFloor = 16 << 10
	// maxStalePoints is how many places a point may leave before its index must have heard of them.
	maxStalePoints = 256
)

var errIndebted = errors.New("the point has moved too often without its index being brought up to date")

// indebted reports whether a record, which may be nil, takes no more writes until it has paid.
func indebted(r *storepb.Record) bool { return len(r.GetStalePoints()) >= maxStalePoints }

// An Indexer writes what records owe their point index.
// An entry has its record's version, so paying late, twice or from an outdated copy does no harm.
type Indexer struct {
	life   *task.Life
	self   overlay.ID
	caller *peers.Caller
	client *client.Client
	unsent *semaphore.Weighted // bytes of the receipts that nobody waits for
}

// NewIndexer returns an indexer that writes entries through the given client.
func NewIndexer(life *task.Life, self overlay.ID, caller *peers.Caller, cl *client.Client) *Indexer {
	return &Indexer{life: life, self: self, caller: caller, client: cl, unsent: semaphore.NewWeighted(maxUnsent)}
}

// PayOverdue pays the debts in iv that a crash, a failed write or a repair has left for longer than grace.
func (ix *Indexer) PayOverdue(
	ctx context.Context, c *replica.Copy, iv keyspace.Interval, clk *clock.Clock, grace time.Duration,
) error {
	return ix.payStored(ctx, c, iv, []overlay.ID{ix.self}, func(r *storepb.Record) bool {
		return indebted(r) || time.Duration(clk.Now()-int64(r.Clock)).Abs() > grace
	})
}

// PayDeletes is for spare records that their holders have been given. It leaves their own entries to the holders,
// since a spare may be so old that the delete of its entry has been purged.
// The spares still owe afterwards, since a hand-over may yet make them the copy that others are filled from.
func (ix *Indexer) PayDeletes(ctx context.Context, c *replica.Copy, iv keyspace.Interval) error {
	return ix.payStored(ctx, c, iv, nil, func(r *storepb.Record) bool {
		r.Unindexed = false
		return true
	})
}

// payStored pays for the owing records that pass a test, which may change what it is shown.
func (ix *Indexer) payStored(
	ctx context.Context, c *replica.Copy, iv keyspace.Interval, receiptsTo []overlay.ID, due func(*storepb.Record) bool,
) error {
	for _, part := range c.Records().Owing(iv) {
		var owing []*storepb.Record
		err := c.Records().Each(part, func(r *storepb.Record) bool {
			if r.Owes() && due(r) {
				owing = append(owing, r.Clone())
			}
			return true
		})
		if err == nil && len(owing) > 0 {
			err = ix.pay(ctx, c, owing, receiptsTo, 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// pay writes what records owe, and then tells the given holders so.
func (ix *Indexer) pay(
	ctx context.Context, c *replica.Copy, records []*storepb.Record, holders []overlay.ID, minCopies uint32,
) error {
	index, err := ix.client.IndexOf(ctx, c.Collection)
	if err != nil || len(records) == 0 {
		return err
	}
	var entries, receipts []*storepb.Record
	for _, r := range records {
		entries = appendEntries(entries, index.Layout(), r)
		receipts = append(receipts, r.Only(storepb.KeyField|storepb.VersionFields|storepb.IndexDebtFields))
	}
	slices.SortFunc(entries, (*storepb.Record).CompareKey)
	write := &storepb.Write{Records: entries, Versioned: true, MinCopies: minCopies}
	if _, err := ix.client.Write(ctx, index, write); err != nil {
		return err
	}
	for _, id := range holders {
		ix.sendReceipts(ctx, c, id, &storepb.Records{Records: receipts})
	}
	return nil
}

// sendReceipts waits for another node only if too many are on their way. A holder that misses one only pays again.
func (ix *Indexer) sendReceipts(ctx context.Context, c *replica.Copy, to overlay.ID, receipts *storepb.Records) {
	send := func(ctx context.Context) {
		_, _ = ix.caller.CallWithLayout(ctx, to, c.Collection, &storepb.Request{Indexed: receipts}, peers.Normal)
	}
	size := int64(max(receipts.SizeVT(), receiptsFloor))
	if to == ix.self || !ix.unsent.TryAcquire(size) {
		send(ctx)
		return
	}
	ix.life.Go(func() {
		defer ix.unsent.Release(size)
		send(ix.life.Context())
	})
}

// appendEntries adds a delete for each place that a record has left, and its own entry if that is owed.
func appendEntries(entries []*storepb.Record, index *layout.Layout, r *storepb.Record) []*storepb.Record {
	for _, z := range r.StalePoints {
		tombstone := r.Only(storepb.VersionFields)
		tombstone.Key, tombstone.Deleted = index.IndexKey(z, r.Key), true
		entries = append(entries, tombstone)
	}
	if r.Unindexed {
		entry := r.Only(storepb.VersionFields | storepb.ContentFields&^storepb.PointField)
		entry.Key = index.IndexKey(r.Point, r.Key)
		entries = append(entries, entry)
	}
	return entries
}
