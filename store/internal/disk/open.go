package disk

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Open opens the database in dir on files, or on the real disk if that is nil.
// With an empty dir the data lives in memory, without a log.
func Open(dir string, files vfs.FS) (*DB, error) {
	if dir == "" {
		files = vfs.NewMem()
	}
	db := &DB{fs: cmp.Or(files, vfs.Default), dir: dir, failure: newFailure()}
	if err := db.open(); err != nil {
		return nil, fmt.Errorf("open the database in %s: %w", dir, db.diagnose(err))
	}
	return db, nil
}

func (db *DB) open() error {
	if err := db.fs.MkdirAll(db.dir, 0o700); err != nil {
		return err
	}
	db.space = newSpace(db.fs, db.dir)
	if err := cmp.Or(db.space.checkOpen(), checkFiles(db.fs, db.dir)); err != nil {
		return err
	}
	var err error
	if db.synced, err = openSyncedLogs(db.fs, db.dir, db.failure); err != nil {
		return err
	}
	guarded := &guard{FS: db.fs, dir: db.dir, failure: db.failure, space: db.space, synced: db.synced}
	errPanic := survive(func() { db.pebble, err = pebble.Open(db.dir, db.options(guarded)) })
	if err := cmp.Or(errPanic, withoutKeys(err)); err != nil {
		db.synced.close()
		return err
	}
	if err := cmp.Or(db.upgrade(guarded), db.countSetAside(), db.Err()); err != nil {
		return errors.Join(err, db.release())
	}
	db.CheckSpace()
	return nil
}

// diagnose says what is behind an error in opening the database or reading what it holds.
// Any is damage, unless the system gave it for a file that is there, or the database is not this program's to open.
func (db *DB) diagnose(err error) error {
	if cause := db.Err(); errors.Is(cause, ErrDamaged) || cause != nil && !errors.Is(err, ErrDamaged) {
		err = cause
	}
	if errors.Is(err, ErrDamaged) || foreign(err) || ofSystem(err) && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return damaged(errors.New(firstLine(err.Error())))
}

// foreign recognises a database that is open already or of a later format. Pebble has no errors to compare with.
func foreign(err error) bool {
	text := err.Error()
	return strings.Contains(text, "lock held by current process") || strings.Contains(text, "format major version")
}

// survive turns a panic into an error. Pebble trusts its files enough to panic over some kinds of damage.
func survive(do func()) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = errors.New(redacted("%v", cause))
		}
	}()
	do()
	return nil
}

func (db *DB) options(guarded *guard) *pebble.Options {
	memTable := db.space.memTable()
	opts := formatOptions()
	opts.FS = guarded
	opts.Logger = pebbleLogger{db.failure}
	opts.DisableWAL = db.Volatile()
	opts.CacheSize = 48 << 20 // memtables count against it
	opts.MemTableSize = uint64(memTable)
	opts.LBaseMaxBytes = 4 * memTable
	opts.L0CompactionThreshold = 12   // six flushes: with keys in no order, each compaction rewrites the level below
	opts.L0StopWritesThreshold = 1000 // with no room to compact, writes would otherwise wait for good
	opts.TargetFileSizes[0] = memTable / 8
	// Until a flush, every read near a dropped interval has to step over its records.
	opts.FlushDelayDeleteRange = 5 * time.Second
	opts.Experimental.SpanPolicyFunc = endTablesAtJournals
	opts.EventListener = &pebble.EventListener{
		DataCorruption: func(info pebble.DataCorruptionInfo) {
			_ = db.failure.set(damaged(fmt.Errorf("%s: %s", info.Path, firstLine(withoutKeys(info.Details).Error()))))
		},
	}
	return opts
}

// endTablesAtJournals keeps records out of the tables that have journals. Every flush has some of those,
// so each would otherwise overlap all the records after its own, and compactions would rewrite them.
func endTablesAtJournals(start []byte) (_ pebble.SpanPolicy, end []byte, _ error) {
	if len(start) == 0 || Kind(start[0]) < kindJournal {
		end = []byte{byte(kindJournal)}
	}
	return pebble.SpanPolicy{}, end, nil
}

// formatOptions are those that decide what the files look like.
func formatOptions() *pebble.Options {
	opts := &pebble.Options{FormatMajorVersion: pebble.FormatValueSeparation}
	opts.Levels[0].FilterPolicy = bloom.FilterPolicy(14) // every write first reads its key
	opts.Levels[0].BlockSize = 16 << 10
	return opts
}
