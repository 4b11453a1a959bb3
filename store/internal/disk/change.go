package disk

import (
	"bytes"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// Every change below is atomic, visible at once, and durable after DB.Sync. The records of one call must have distinct
// keys.

// Accept stores those records of a write that are newer than the table's. If earlier is not nil, it is the closed
// Lookup from which the records were built, and saves reading their keys again.
func (t *Table) Accept(records []*storepb.Record, earlier *Lookup) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.changeLocked(records, earlier, func(tx *tx, old, r *storepb.Record) error {
		if old != nil && r.CompareVersion(old) <= 0 {
			return nil
		}
		return tx.replace(old, r)
	})
}

// Reconcile stores the records of another copy that are newer or, if exact is set, that differ in version. It returns
// their summary. A replaced record is set aside if overrules, which may be nil, returns true for it.
func (t *Table) Reconcile(
	records []*storepb.Record, exact bool, overrules func(winner, loser *storepb.Record) bool,
) (stored Summary, err error) {
	err = t.change(records, func(tx *tx, old, r *storepb.Record) error {
		if old != nil && (r.CompareVersion(old) == 0 || r.CompareVersion(old) < 0 && !exact) {
			return nil
		}
		if old != nil && overrules != nil && overrules(r, old) {
			if err := tx.setAside(Overruled, old); err != nil {
				return err
			}
		}
		stored.add(r)
		return tx.replace(old, r)
	})
	return stored, err
}

// MarkIndexed clears the pending index updates of the given versions, which the point index has acknowledged.
func (t *Table) MarkIndexed(indexed []*storepb.Record) error {
	return t.change(indexed, func(tx *tx, old, r *storepb.Record) error {
		if old == nil || r.CompareVersion(old) != 0 || !old.IndexPending() {
			return nil
		}
		indexed := old.Clone()
		indexed.Unindexed = false
		indexed.StalePoints = slices.DeleteFunc(indexed.StalePoints, func(p []byte) bool {
			return slices.ContainsFunc(r.StalePoints, func(q []byte) bool { return bytes.Equal(p, q) })
		})
		return tx.replace(old, indexed)
	})
}

// Drop removes every record of iv.
func (t *Table) Drop(iv keyspace.Interval) error {
	if iv.Empty() {
		return nil
	}
	defer t.lockForChange()()
	i, j := t.buckets.span(iv)
	left, err := t.outside(iv, t.buckets.extent(i, j))
	if err != nil {
		return err
	}
	batch := t.db.pebble.NewBatch()
	defer batch.Close()
	lower, upper := bounds(t.prefix, iv)
	if err := batch.DeleteRange(lower, upper, nil); err != nil {
		return err
	}
	before := sumOf(t.buckets[i:j])
	if err := t.commit(batch, splice(i, j, left)); err != nil {
		return err
	}
	t.db.garbage.add(before.Bytes - left.Bytes + recordCost*(before.Count-left.Count))
	if t.observer != nil {
		t.observer.Dropped(iv)
	}
	return nil
}

// outside returns a bucket that summarises the records of extent that are not in iv.
func (t *Table) outside(iv, extent keyspace.Interval) (bucket, error) {
	var sides []keyspace.Interval
	if extent.From < iv.From {
		sides = append(sides, keyspace.Interval{From: extent.From, To: iv.From})
	}
	if after, more := extent.Rest(iv.To); more {
		sides = append(sides, after)
	}
	left := bucket{from: extent.From}
	for _, side := range sides {
		sum, err := t.read(side)
		if err != nil {
			return bucket{}, err
		}
		left.include(sum)
	}
	return left, nil
}

// A tx gathers changes to a locked table.
type tx struct {
	table   *Table
	batch   *pebble.Batch
	changes [][2]*storepb.Record // old and new, either of which may be nil
}

func (t *Table) change(records []*storepb.Record, decide func(tx *tx, old, r *storepb.Record) error) error {
	defer t.lockForChange()()
	return t.changeLocked(records, nil, decide)
}

// lockForChange locks the table for a change other than Accept. Unlocking invalidates what earlier Lookups have cached.
func (t *Table) lockForChange() (unlock func()) {
	t.mu.Lock()
	return func() {
		t.invalidations.Add(1) // at the end, as a Lookup that starts during the change may miss it
		t.mu.Unlock()
	}
}

func (t *Table) changeLocked(
	records []*storepb.Record, earlier *Lookup, decide func(tx *tx, old, r *storepb.Record) error,
) error {
	if err := t.db.Err(); err != nil || len(records) == 0 {
		return err
	}
	tx := &tx{table: t, batch: t.db.pebble.NewBatch()}
	defer tx.batch.Close()
	err := t.currentAfter(earlier, records, func(i int, old *storepb.Record) error { return decide(tx, old, records[i]) })
	if err != nil || tx.batch.Empty() {
		return err
	}
	return tx.commit(t.buckets.editFor(tx.changes))
}

// commit applies the changes with their edit of the buckets, and notifies the observer.
func (tx *tx) commit(e edit) error {
	t := tx.table
	if err := t.commit(tx.batch, e); err != nil {
		return err
	}
	for _, change := range tx.changes {
		old, r := change[0], change[1]
		if old != nil {
			t.db.garbage.add(old.StoredSize() + recordCost)
		}
		if t.observer != nil {
			t.observer.Changed(old, r)
		}
	}
	return t.splitHeavy(e)
}

func (tx *tx) replace(old, r *storepb.Record) error {
	tx.changes = append(tx.changes, [2]*storepb.Record{old, r})
	if r == nil {
		return tx.batch.Delete(slices.Concat(tx.table.prefix, old.Key), nil)
	}
	return tx.set(tx.table.prefix, r)
}

// set encodes r straight into the batch, without its key. It works on a copy, as other goroutines may be reading r.
func (tx *tx) set(prefix []byte, r *storepb.Record) error {
	var stored storepb.Record
	stored.Take(r, storepb.AllFields&^storepb.KeyField)
	op := tx.batch.SetDeferred(len(prefix)+len(r.Key), stored.SizeVT())
	copy(op.Key[copy(op.Key, prefix):], r.Key)
	if _, err := stored.MarshalToSizedBufferVT(op.Value); err != nil {
		return err
	}
	return op.Finish()
}
