package disk

import (
	"encoding/binary"
	"slices"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// A Cause is why a record was taken out of service and kept for the operator.
type Cause Kind

const (
	// Purged records are missing from the history that the other holders continued. One is kept for each key.
	Purged = Cause(kindSetAside)
	// Overruled records lost to a concurrent write, one made without knowledge of them. Every version is kept.
	Overruled = Cause(kindOverruled)

	versionSize = 24 // the bytes of the version that is appended to an overruled record's key
)

// UserKey returns the key that a record which was set aside had in its table.
func (c Cause) UserKey(r *storepb.Record) []byte {
	if c == Overruled {
		return r.Key[:max(len(r.Key)-versionSize, 0)]
	}
	return r.Key
}

// SetAsideCount returns how many records have been set aside for a cause.
func (db *DB) SetAsideCount(c Cause) int64 { return db.counter(c).Load() }

func (db *DB) counter(c Cause) *atomic.Int64 {
	if c == Overruled {
		return &db.overruled
	}
	return &db.purged
}

func (db *DB) countSetAside() error {
	for _, c := range []Cause{Purged, Overruled} {
		err := db.each(Kind(c), func(_, _ []byte) error {
			db.counter(c).Add(1)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// SetAsideCursor is Cursor for the records that have been set aside. See Cause.UserKey.
func (t *Table) SetAsideCursor(c Cause, iv keyspace.Interval) *Cursor {
	return newCursor(t.db.pebble, prefix(Kind(c), t.collection), iv)
}

// Remove deletes each record that still has the given version. With setAside, it keeps all but tombstones as Purged.
func (t *Table) Remove(versions []*storepb.Record, setAside bool) error {
	return t.change(versions, func(tx *tx, old, r *storepb.Record) error {
		if old == nil || r.CompareVersion(old) != 0 {
			return nil
		}
		if setAside && !old.Deleted {
			if err := tx.setAside(Purged, old); err != nil {
				return err
			}
		}
		return tx.replace(old, nil)
	})
}

// OverruleSince sets aside a copy of each value that was written at or after the given clock.
func (t *Table) OverruleSince(clock uint64) error {
	for _, stretch := range t.stretches(keyspace.Everything, func(s Summary) bool { return s.Live > 0 }) {
		var late []*storepb.Record
		err := t.Each(stretch, func(r *storepb.Record) bool {
			if !r.Deleted && r.Clock >= clock {
				late = append(late, r.Version().Clone())
			}
			return true
		})
		if err == nil {
			err = t.change(late, func(tx *tx, old, _ *storepb.Record) error { return tx.setAside(Overruled, old) })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// HasSetAside reports whether the table has set anything aside.
func (t *Table) HasSetAside() (bool, error) {
	for _, c := range []Cause{Purged, Overruled} {
		cursor := t.SetAsideCursor(c, keyspace.Everything)
		found := cursor.Next() != nil
		if err := cursor.Close(); found || err != nil {
			return found, err
		}
	}
	return false, nil
}

func (tx *tx) setAside(c Cause, r *storepb.Record) error {
	if c == Overruled {
		r = r.Only(storepb.AllFields)
		r.Key = slices.Clip(r.Key)
		for _, part := range []uint64{r.Term, r.Clock, r.Writer} {
			r.Key = binary.BigEndian.AppendUint64(r.Key, part)
		}
	}
	db, where := tx.table.db, prefix(Kind(c), tx.table.collection)
	if _, closer, err := db.pebble.Get(slices.Concat(where, r.Key)); err == nil {
		closer.Close()
	} else {
		db.counter(c).Add(1)
	}
	return tx.set(where, r)
}

// DiscardSetAside removes all records that the table has set aside, and returns their number.
func (t *Table) DiscardSetAside() (total int64, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range []Cause{Purged, Overruled} {
		var count, size int64
		cursor := t.SetAsideCursor(c, keyspace.Everything)
		for r := cursor.Next(); r != nil; r = cursor.Next() {
			count++
			size += r.StoredSize()
		}
		if err := cursor.Close(); err != nil {
			return total, err
		}
		if count == 0 {
			continue
		}
		lower, upper := bounds(prefix(Kind(c), t.collection), keyspace.Everything)
		if err := t.db.pebble.DeleteRange(lower, upper, pebble.NoSync); err != nil {
			return total, err
		}
		t.db.counter(c).Add(-count)
		t.db.garbage.add(size)
		total += count
	}
	return total, nil
}
