package disk

import (
	"cmp"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// DueForSweep returns the parts of iv in which Sweep has work, each small enough to sweep at once.
func (t *Table) DueForSweep(iv keyspace.Interval, now int64, horizon uint64) []keyspace.Interval {
	return t.stretches(iv, func(s Summary) bool {
		return s.expiresBy(now) || s.OldestTombstone != 0 && s.OldestTombstone < horizon
	})
}

// Sweep turns the records of a part that DueForSweep gave into tombstones of the same version if they expired by now,
// and removes the tombstones below horizon. It reads each record once, and makes its bucket's bounds exact.
func (t *Table) Sweep(part keyspace.Interval, now int64, horizon uint64) error {
	if err := t.db.Err(); err != nil {
		return err
	}
	defer t.mend()()
	tx := &tx{table: t, batch: t.db.pebble.NewBatch()}
	defer tx.batch.Close()
	i, j := t.buckets.span(part)
	extent := t.buckets.extent(i, j)
	left := divider{weight: 2 * bucketWeight, buckets: []bucket{{from: extent.From}}}
	var errReplace error
	errRead := t.Each(extent, func(r *storepb.Record) bool {
		if part.Contains(string(r.Key)) && !r.Live(now) {
			r, errReplace = tx.sweep(r, horizon)
		}
		if r != nil {
			left.add(r)
		}
		return errReplace == nil
	})
	if err := cmp.Or(errRead, errReplace); err != nil {
		return err
	}
	return tx.commit(splice(i, j, left.buckets...))
}

// sweep returns what is left of a record that is not live, if anything.
func (tx *tx) sweep(r *storepb.Record, horizon uint64) (left *storepb.Record, err error) {
	purged := diedAt(r) < horizon && !r.Owes()
	if r.Deleted && !purged {
		return r, nil
	}
	old := r.Clone() // it must outlast the cursor
	if !purged {
		left = old.Only(storepb.AllFields)
		left.Deleted, left.Value = true, nil
	}
	return left, tx.replace(old, left)
}

// diedAt returns the clock from which a record that is not live has been a tombstone.
func diedAt(r *storepb.Record) uint64 { return max(r.Clock, uint64(r.Expires), 1) }
