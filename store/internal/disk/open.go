package disk

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/store/internal/volume"
)

// Open opens the database in dir on files, or on the real disk if that is nil.
// With an empty dir the data lives in memory, without a log.
func Open(dir string, files vfs.FS) (*DB, error) {
	if dir == "" {
		files = vfs.NewMem()
	}
	db, err := mount(dir, cmp.Or(files, vfs.Default))
	if err != nil {
		return nil, fmt.Errorf("open the database in %s: %w", dir, err)
	}
	return db, nil
}

func mount(dir string, files vfs.FS) (*DB, error) {
	v, err := volume.Mount(files, dir)
	if err != nil {
		return nil, err
	}
	db := &DB{Failure: v.Failure, Space: v.Space, volume: v}
	err = volume.Try(func() (err error) {
		db.pebble, err = pebble.Open(dir, db.options())
		return err
	})
	if err != nil {
		v.Unmount()
		return nil, v.Diagnose(err)
	}
	// Journals that an earlier release wrote may be wrong, and are discarded. That release continued after the loss of
	// an older log, and did not notice writes by a still earlier release, which keeps no journals.
	if err := cmp.Or(v.ForgetOldMarkers(db.forgetJournals), db.countSetAside(), db.Err()); err != nil {
		return nil, v.Diagnose(errors.Join(err, db.release()))
	}
	db.garbage.unfreed.Store(unknownGarbage)
	db.Space.Check()
	return db, nil
}

func (db *DB) options() *pebble.Options {
	memTable := db.Space.MemTable()
	opts := volume.FormatOptions()
	opts.FS = db.volume
	db.Report(opts)
	opts.DisableWAL = db.Volatile()
	opts.CacheSize = 48 << 20 // memtables count against it
	opts.MemTableSize = uint64(memTable)
	opts.LBaseMaxBytes = 4 * memTable
	opts.L0CompactionThreshold = 12   // six flushes, since with random keys each compaction rewrites the level below
	opts.L0StopWritesThreshold = 1000 // so that writes do not block forever when there is no room to compact
	opts.TargetFileSizes[0] = memTable / 8
	// Until a flush, every read near a dropped interval has to step over its records.
	opts.FlushDelayDeleteRange = 5 * time.Second
	opts.Experimental.SpanPolicyFunc = endTablesAtJournals
	return opts
}

// endTablesAtJournals keeps records and journal entries in separate sstables. Every flush has journal entries, which
// sort after all records. A mixed sstable would overlap all later records, and make compactions rewrite them.
func endTablesAtJournals(start []byte) (_ pebble.SpanPolicy, end []byte, _ error) {
	if len(start) == 0 || Kind(start[0]) < kindJournal {
		end = []byte{byte(kindJournal)}
	}
	return pebble.SpanPolicy{}, end, nil
}
