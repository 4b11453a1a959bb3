package disk

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// A Table holds the records of one collection.
type Table struct {
	db         *DB
	prefix     []byte
	collection uint64

	mu       sync.Mutex // orders changes, and keeps buckets true to the records
	buckets  []bucket
	recent   map[keyspace.Interval]Summary // answers given since the last change, so that an idle node reads nothing
	observer Observer
}

// An Observer hears of each change to a table once it is visible. It is called under the table's lock.
type Observer interface {
	// Changed is given records that are valid during the call. Either may be nil.
	Changed(old, r *storepb.Record)
	Dropped(keyspace.Interval)
}

// Observe replaces the table's observer. Nil is for none.
func (t *Table) Observe(o Observer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.observer = o
}

// Table opens a collection's records, reading them once to summarise them.
func (db *DB) Table(collection uint64) (*Table, error) {
	t := &Table{
		db:         db,
		prefix:     prefix(kindRecord, collection),
		collection: collection,
		buckets:    []bucket{{}},
	}
	return t, t.rebuild(0, 1)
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

// Current calls use with the index of each record, and what Get would return for its key.
// It is the read before a write: most such keys are new, and unlike Get it rules those out
// by the filters of the last level too, where most of the data is.
func (t *Table) Current(records []*storepb.Record, use func(i int, old *storepb.Record) error) (err error) {
	it, err := t.db.pebble.NewIter(&pebble.IterOptions{UseL6Filters: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, it.Close()) }()
	key := append(make([]byte, 0, 64), t.prefix...)
	for i, r := range records {
		var old *storepb.Record
		key = append(key[:prefixSize], r.Key...)
		if it.SeekPrefixGE(key) {
			old = new(storepb.Record)
			err = decode(old, r.Key, bytes.Clone(it.Value()))
		}
		if err := cmp.Or(it.Error(), err); err != nil {
			return err
		}
		if err := use(i, old); err != nil {
			return err
		}
	}
	return nil
}

// decode fills r, which shares memory with key and value afterwards.
func decode(r *storepb.Record, key, value []byte) error {
	*r = storepb.Record{Writes: r.Writes[:0], Outcomes: r.Outcomes[:0], StalePoints: r.StalePoints[:0]}
	if err := r.UnmarshalVTUnsafe(value); err != nil {
		return fmt.Errorf("damaged record %q: %w", key, err)
	}
	r.Key = key
	return nil
}

// A Cursor walks a snapshot of some records in key order.
type Cursor struct {
	it      *pebble.Iterator
	prefix  []byte
	record  storepb.Record
	started bool
	err     error
}

// Cursor returns a cursor before the first record of iv. The caller must close it.
func (t *Table) Cursor(iv keyspace.Interval) *Cursor { return t.cursor(t.prefix, iv) }

func (t *Table) cursor(prefix []byte, iv keyspace.Interval) *Cursor {
	lower, upper := bounds(prefix, iv)
	it, err := t.db.pebble.NewIter(&pebble.IterOptions{LowerBound: lower, UpperBound: upper})
	return &Cursor{it: it, prefix: prefix, err: err}
}

func bounds(prefix []byte, iv keyspace.Interval) (lower, upper []byte) {
	lower = append(slices.Clip(prefix), iv.From...)
	switch {
	case iv.Empty():
		return lower, lower
	case iv.To == "":
		return lower, []byte(keyspace.WithPrefix(string(prefix)).To)
	}
	return lower, append(slices.Clip(prefix), iv.To...)
}

// Next returns the next record, or nil at the end. The record is valid until the cursor moves.
func (c *Cursor) Next() *storepb.Record {
	switch {
	case c.err != nil:
		return nil
	case c.started:
		return c.read(c.it.Next())
	}
	return c.read(c.it.First())
}

// Prev is Next for a walk from the end.
func (c *Cursor) Prev() *storepb.Record {
	switch {
	case c.err != nil:
		return nil
	case c.started:
		return c.read(c.it.Prev())
	}
	return c.read(c.it.Last())
}

// Seek is Next, moving to the first record at or after key.
func (c *Cursor) Seek(key string) *storepb.Record {
	if c.err != nil {
		return nil
	}
	return c.read(c.it.SeekGE(append(slices.Clip(c.prefix), key...)))
}

func (c *Cursor) read(valid bool) *storepb.Record {
	c.started = true
	if !valid {
		return nil
	}
	value, err := c.it.ValueAndErr()
	if err == nil {
		err = decode(&c.record, c.it.Key()[prefixSize:], value)
	}
	if err != nil {
		c.err = err
		return nil
	}
	return &c.record
}

// Close frees the cursor, and returns the error that ended it early, if any.
func (c *Cursor) Close() error {
	if c.it == nil {
		return c.err
	}
	return errors.Join(c.err, c.it.Close())
}

// Each calls visit with the records of iv until it returns false. A record is valid during its call.
func (t *Table) Each(iv keyspace.Interval, visit func(*storepb.Record) bool) error {
	c := t.Cursor(iv)
	for r := c.Next(); r != nil && visit(r); {
		r = c.Next()
	}
	return c.Close()
}
