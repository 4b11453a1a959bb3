package disk

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// A Table holds the records of one collection.
type Table struct {
	db            *DB
	prefix        []byte
	collection    uint64
	invalidations atomic.Uint64 // counts the changes, other than by Accept, that invalidate Lookups
	overwriting   atomic.Bool   // the last key that a Lookup read had a record

	mu       sync.Mutex // serialises changes, and keeps buckets consistent with the records
	buckets  bucketList
	journal  journal
	recent   map[keyspace.Interval]Summary // cached since the last change, so that an idle node reads nothing
	observer Observer
}

// An Observer hears of each change to a table once it is visible. It is called under the table's lock.
type Observer interface {
	// Changed gets the old and the new record, which are valid only during the call. Either may be nil.
	Changed(old, r *storepb.Record)
	Dropped(keyspace.Interval)
}

// Observe replaces the table's observer. Nil removes it.
func (t *Table) Observe(o Observer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.observer = o
}

// Table opens a collection's records. It reads them only if their buckets have no journal.
func (db *DB) Table(collection uint64) (*Table, error) {
	t := &Table{db: db, prefix: prefix(kindRecord, collection), collection: collection}
	var err error
	t.journal, t.buckets, err = db.replayJournal(collection)
	if err != nil {
		return nil, err
	}
	if len(t.buckets) > 0 {
		db.count(sumOf(t.buckets))
		return t, nil
	}
	t.buckets = []bucket{{}}
	found, err := t.divide(keyspace.Everything, bucketWeight)
	if err != nil || found[0].Count == 0 {
		return t, err
	}
	return t, t.editBuckets(splice(0, 1, found...))
}

// Erase deletes the journal of a table that will not be used again. Call it after dropping all of the table's records.
func (t *Table) Erase() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.journal.prefix == nil {
		return nil
	}
	lower, upper := bounds(t.journal.prefix, keyspace.Everything)
	return t.db.pebble.DeleteRange(lower, upper, pebble.NoSync)
}

// Get returns the record for key, tombstone or not, or nil.
func (t *Table) Get(key []byte) (*storepb.Record, error) {
	value, closer, err := t.db.pebble.Get(slices.Concat(t.prefix, key))
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer closer.Close()
	r := new(storepb.Record)
	return r, decode(r, key, bytes.Clone(value))
}

// decode fills r, which shares memory with key and value afterwards.
func decode(r *storepb.Record, key, value []byte) error {
	*r = storepb.Record{Writes: r.Writes[:0], Outcomes: r.Outcomes[:0], StalePoints: r.StalePoints[:0]}
	if err := r.UnmarshalVTUnsafe(value); err != nil {
		log.Debugw("damaged record", "key", key) // errors are logged at higher levels, which must not show keys
		return fmt.Errorf("damaged record: %w", err)
	}
	r.Key = key
	return nil
}
