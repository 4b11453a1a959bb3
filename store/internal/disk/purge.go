package disk

import (
	"cmp"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// Purgeable returns the parts of iv in which Purge has work, each small enough to do at once.
func (t *Table) Purgeable(iv keyspace.Interval, watermark uint64) []keyspace.Interval {
	return t.stretches(iv, func(s Summary) bool { return s.OldestTombstone != 0 && s.OldestTombstone < watermark })
}

// Purge removes the tombstones below watermark from a part of the table that is small enough to do at once.
// It also recomputes that part's buckets, which makes their bounds on expiry and tombstone times exact again.
func (t *Table) Purge(part keyspace.Interval, watermark uint64, keepUnindexed bool) error {
	if err := t.db.Err(); err != nil {
		return err
	}
	defer t.lockForChange()()
	tx := &tx{table: t, batch: t.db.pebble.NewBatch()}
	defer tx.batch.Close()
	i, j := t.buckets.span(part)
	extent := t.buckets.extent(i, j)
	left := divider{weight: 2 * bucketWeight, buckets: []bucket{{from: extent.From}}}
	var errReplace error
	errRead := t.Each(extent, func(r *storepb.Record) bool {
		if r.Deleted && diedAt(r) < watermark && (!keepUnindexed || !r.IndexPending()) && part.Contains(string(r.Key)) {
			errReplace = tx.replace(r.Clone(), nil) // the cursor reuses r
		} else {
			left.add(r)
		}
		return errReplace == nil
	})
	if err := cmp.Or(errRead, errReplace); err != nil {
		return err
	}
	return tx.commit(splice(i, j, left.buckets...))
}

// diedAt returns the clock at which a record became a tombstone.
func diedAt(r *storepb.Record) uint64 { return max(r.Clock, uint64(r.Expires), 1) }
