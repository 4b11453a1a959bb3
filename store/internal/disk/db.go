// Package disk keeps a node's records in Pebble, ordered by collection and key,
// with summaries that make digests and sizes of any interval cheap.
//
// A Pebble key is a kind byte, a collection ID of 8 bytes in big-endian order,
// and for the two kinds of record the record's key.
package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
	logging "github.com/ipfs/go-log/v2"
)

var log = logging.Logger("transnet/disk")

// A Kind is a family of stored entries.
type Kind byte

// The kinds of metadata, which have one entry for a collection.
const (
	Descriptor Kind = 'c'
	Marks      Kind = 'm'
	Purge      Kind = 'p'
)

const (
	kindRecord   Kind = 'r'
	kindSetAside Kind = 'x'

	prefixSize = 9

	// maxReserve is the free space left to Pebble, which cannot survive a failed write to its log.
	maxReserve = 512 << 20
)

// A DB is a node's storage.
type DB struct {
	pebble   *pebble.DB
	fs       vfs.FS
	dir      string
	volatile bool

	bytes    atomic.Int64
	setAside atomic.Int64
	capacity atomic.Int64 // what bytes may grow to before the file system is full
}

// Open opens the database in dir on fs, or on the real disk if fs is nil.
// With an empty dir the data lives in memory, without a log.
func Open(dir string, fs vfs.FS) (*DB, error) {
	opts := &pebble.Options{
		FS:                 fs,
		Logger:             quietLogger{log},
		FormatMajorVersion: pebble.FormatValueSeparation,
		CacheSize:          48 << 20, // memtables count against it
		MemTableSize:       16 << 20,
		// Until a flush, every read near a dropped interval has to step over its records.
		FlushDelayDeleteRange: 5 * time.Second,
	}
	opts.Levels[0].FilterPolicy = bloom.FilterPolicy(10) // every write first reads its key
	opts.Levels[0].BlockSize = 16 << 10
	if dir == "" {
		opts.FS, opts.DisableWAL = vfs.NewMem(), true
	} else if fs == nil {
		opts.FS = vfs.Default
	}
	p, err := pebble.Open(dir, opts)
	if err != nil {
		return nil, fmt.Errorf("open the database in %s: %w", dir, err)
	}
	db := &DB{pebble: p, fs: opts.FS, dir: dir, volatile: dir == ""}
	err = db.each(kindSetAside, func([]byte, []byte) error { db.setAside.Add(1); return nil })
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	db.capacity.Store(math.MaxInt64)
	return db, nil
}

// quietLogger keeps Pebble's routine notes out of a node's log.
type quietLogger struct{ *logging.ZapEventLogger }

func (l quietLogger) Infof(format string, args ...any) { l.Debugf(format, args...) }

// Close closes the database.
func (db *DB) Close() error { return db.pebble.Close() }

// Sync returns once every change made so far is durable. Concurrent calls share one flush.
func (db *DB) Sync() error {
	if db.volatile {
		return nil
	}
	return db.pebble.LogData(nil, pebble.Sync)
}

// Bytes returns the size of the stored keys and values.
func (db *DB) Bytes() int64 { return db.bytes.Load() }

// SetAsideCount returns how many records have been set aside.
func (db *DB) SetAsideCount() int64 { return db.setAside.Load() }

// Capacity returns what Bytes may grow to, as of the last CheckSpace.
func (db *DB) Capacity() int64 { return db.capacity.Load() }

// CheckSpace asks the file system how much room is left.
func (db *DB) CheckSpace() {
	usage, err := db.fs.GetDiskUsage(db.dir)
	if err != nil {
		return // a file system that cannot say sets no limit
	}
	free := int64(min(usage.AvailBytes, math.MaxInt64/2)) - int64(min(usage.TotalBytes/10, maxReserve))
	// A record is written twice, to the log and to a table.
	db.capacity.Store(db.Bytes() + free/2)
}

// BufferBytes returns the memory in memtables and caches, and in files if those are in memory.
func (db *DB) BufferBytes() int64 {
	m := db.pebble.Metrics()
	size := int64(m.MemTable.Size+m.MemTable.ZombieSize) + m.BlockCache.Size
	if db.volatile {
		size += int64(m.DiskSpaceUsage())
	}
	return size
}

// Save stores a collection's metadata of one kind. It is durable after Sync.
func (db *DB) Save(kind Kind, collection uint64, value []byte) error {
	return db.pebble.Set(prefix(kind, collection), value, pebble.NoSync)
}

// Load calls use with each collection's metadata of one kind.
func (db *DB) Load(kind Kind, use func(collection uint64, value []byte) error) error {
	return db.each(kind, func(key, value []byte) error {
		if len(key) != prefixSize {
			return fmt.Errorf("damaged database key %x", key)
		}
		return use(binary.BigEndian.Uint64(key[1:]), value)
	})
}

func (db *DB) each(kind Kind, use func(key, value []byte) error) (err error) {
	it, err := db.pebble.NewIter(&pebble.IterOptions{LowerBound: []byte{byte(kind)}, UpperBound: []byte{byte(kind) + 1}})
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
