package disk

import (
	"bytes"
	"cmp"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/trans-net/transnet/internal/storepb"
)

const (
	// maxRemembered bounds the bytes that a Lookup keeps.
	maxRemembered = 1 << 20
	// After manyKeys reads a Lookup uses an iterator, because the keys of a large batch tend to lie close together.
	manyKeys = 64
)

// A Lookup reads the records that a write is about to replace. It guesses that a key exists if the table's previous one
// did. For such a key it uses Table.Get, which stops at the first level that has it. For a new key it uses an iterator,
// which also consults the Bloom filters of the last level, where most of the data is.
//
// It caches what it finds for Accept. From its start until then, no other Accept may write the same keys.
type Lookup struct {
	table         *Table
	invalidations uint64           // the table's count when the lookup started
	it            *pebble.Iterator // nil until it is needed
	key           []byte
	found         map[string]*storepb.Record // nil for a key that has none
	size          int
	reads         int
}

// Lookup starts a Lookup, which the caller must close.
func (t *Table) Lookup() *Lookup {
	return &Lookup{table: t, invalidations: t.invalidations.Load(), found: map[string]*storepb.Record{}}
}

// Get returns the record for a key, tombstone or not, or nil. The caller must not change it.
func (l *Lookup) Get(key []byte) (*storepb.Record, error) {
	if r, known := l.found[string(key)]; known {
		return r, nil
	}
	r, err := l.read(key)
	l.size += len(key) + len(r.GetValue())
	if err == nil && l.found != nil && l.size <= maxRemembered {
		l.found[string(key)] = r
	}
	return r, err
}

func (l *Lookup) read(key []byte) (r *storepb.Record, err error) {
	l.reads++
	if l.reads < manyKeys && l.table.overwriting.Load() {
		r, err = l.table.Get(key)
	} else {
		r, err = l.seek(key)
	}
	l.table.overwriting.Store(r != nil)
	return r, err
}

func (l *Lookup) seek(key []byte) (_ *storepb.Record, err error) {
	if l.it == nil {
		if l.it, err = l.table.db.pebble.NewIter(&pebble.IterOptions{UseL6Filters: true}); err != nil {
			return nil, err
		}
	}
	l.key = append(append(l.key[:0], l.table.prefix...), key...)
	if !l.it.SeekPrefixGE(l.key) {
		return nil, l.it.Error()
	}
	r := new(storepb.Record)
	return r, cmp.Or(decode(r, key, bytes.Clone(l.it.Value())), l.it.Error())
}

// Close releases the lookup's iterator. The cached records stay usable.
func (l *Lookup) Close() error {
	if l.it == nil {
		return nil
	}
	defer func() { l.it = nil }()
	return l.it.Close()
}

// Current calls use with the index of each record, and what Get would return for its key.
func (t *Table) Current(records []*storepb.Record, use func(i int, old *storepb.Record) error) error {
	return t.currentAfter(nil, records, use)
}

// currentAfter is like Current, but uses the cache of an earlier lookup if there is one and it is still valid.
func (t *Table) currentAfter(l *Lookup, records []*storepb.Record, use func(int, *storepb.Record) error) (err error) {
	if l == nil || l.invalidations != t.invalidations.Load() {
		l = &Lookup{table: t}
	}
	defer func() { err = errors.Join(err, l.Close()) }()
	for i, r := range records {
		old, err := l.Get(r.Key)
		if err == nil {
			err = use(i, old)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
