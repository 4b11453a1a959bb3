// Package disk keeps a node's records in Pebble, ordered by collection and key, with summaries that make digests and
// sizes of any interval cheap. It owns the database's contents, and calls packages volume and wreck for its files. It
// calls a table's [Observer] back under that table's lock.
//
// A Pebble key is a kind byte, a big-endian collection ID of 8 bytes and, for records, the record's key.
package disk

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	logging "github.com/ipfs/go-log/v2"

	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/volume"
)

var log = logging.Logger("transnet/disk")

// A Kind is a family of stored entries.
type Kind byte

// The kinds of metadata, which have one entry for a collection.
const (
	Incarnation Kind = 'b'
	Descriptor  Kind = 'c'
	Assignments Kind = 'm'
)

const (
	kindRecord    Kind = 'r'
	kindSetAside  Kind = 'x'
	kindOverruled Kind = 'o'
	kindJournal   Kind = 's'
	kindStaged    Kind = 'w'

	prefixSize = 9
)

// A DB is a node's storage.
type DB struct {
	*volume.Failure
	Space *volume.Space

	pebble *pebble.DB
	volume *volume.Volume

	bytes, records    atomic.Int64
	changes           atomic.Uint64
	garbage           garbage
	purged, overruled atomic.Int64  // records set aside
	staged            atomic.Uint64 // counts staged writes, to give each its own key
}

// Volatile reports whether the database is in memory, where a sync takes no time.
func (db *DB) Volatile() bool { return db.volume.Dir == "" }

// Close closes the database. It first flushes the log to an sstable, so that the next start need not replay the log,
// and damage to that data costs only one block.
func (db *DB) Close() error {
	if !db.Volatile() && db.Err() == nil {
		if flushed, err := db.pebble.AsyncFlush(); err == nil {
			select {
			case <-flushed:
			case <-db.Failed():
			}
		}
	}
	return db.release()
}

func (db *DB) release() error {
	defer db.volume.Unmount()
	return db.pebble.Close()
}

// Sync returns once every change made so far is durable. Concurrent calls share one flush.
func (db *DB) Sync() error {
	if db.Volatile() || db.Err() != nil {
		return db.Err()
	}
	err := db.pebble.LogData(nil, pebble.Sync)
	return cmp.Or(err, db.Err()) // the volume hides failures from Pebble
}

// Bytes returns the size of the stored keys and values.
func (db *DB) Bytes() int64 { return db.bytes.Load() }

func (db *DB) count(gained Summary) {
	db.bytes.Add(gained.Bytes)
	db.records.Add(gained.Count)
	db.changes.Add(1)
}

// Changes returns a counter that rises with every change to the records of any table.
func (db *DB) Changes() uint64 { return db.changes.Load() }

// BufferBytes returns the memory in memtables and caches, and in files if those are in memory.
func (db *DB) BufferBytes() int64 {
	m := db.pebble.Metrics()
	size := int64(m.MemTable.Size+m.MemTable.ZombieSize) + m.BlockCache.Size
	if db.Volatile() {
		size += int64(m.DiskSpaceUsage())
	}
	return size
}

// Save stores a collection's metadata of one kind. It is durable after Sync.
func (db *DB) Save(kind Kind, collection uint64, value []byte) error {
	if err := db.Err(); err != nil {
		return err
	}
	return db.pebble.Set(prefix(kind, collection), value, pebble.NoSync)
}

// Delete removes what Save stored. The removal is durable after Sync.
func (db *DB) Delete(kind Kind, collection uint64) error {
	if err := db.Err(); err != nil {
		return err
	}
	return db.pebble.Delete(prefix(kind, collection), pebble.NoSync)
}

// Load calls use with each collection's metadata of one kind.
func (db *DB) Load(kind Kind, use func(collection uint64, value []byte) error) error {
	return db.each(kind, func(key, value []byte) error {
		if len(key) != prefixSize {
			return fmt.Errorf("damaged database key of the kind %q and %d bytes", kind, len(key))
		}
		return use(binary.BigEndian.Uint64(key[1:]), value)
	})
}

func (db *DB) each(kind Kind, use func(key, value []byte) error) error {
	return db.eachUnder([]byte{byte(kind)}, use)
}

func (db *DB) eachUnder(prefix []byte, use func(key, value []byte) error) (err error) {
	lower, upper := bounds(prefix, keyspace.Everything)
	it, err := db.pebble.NewIter(&pebble.IterOptions{LowerBound: lower, UpperBound: upper})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, it.Close()) }()
	for ok := it.First(); ok; ok = it.Next() {
		if err := use(it.Key(), it.Value()); err != nil {
			return err
		}
	}
	return nil
}

func prefix(kind Kind, collection uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte{byte(kind)}, collection)
}
