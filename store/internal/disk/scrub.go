package disk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Scrub checks the checksums of the next tables, up to about the given size, by reading their files and not the cache.
// It goes round all of them in turn, and damage that it finds becomes the database's failure. Calls must not overlap.
func (db *DB) Scrub(ctx context.Context, budget uint64) error {
	tables, err := db.tables()
	if err != nil || db.Volatile() {
		return err
	}
	if db.scrubbed == 0 && len(tables) > 0 {
		db.scrubTo = numberOf(tables[len(tables)-1]) // or new tables could keep the round from ever ending
	}
	for _, table := range tables {
		if numberOf(table) <= db.scrubbed || numberOf(table) > db.scrubTo {
			continue
		}
		if budget == 0 || ctx.Err() != nil {
			return ctx.Err()
		}
		if err := db.scrubTable(table); err != nil {
			return db.failure.set(db.diagnose(err))
		}
		db.scrubbed = numberOf(table)
		budget -= min(budget, table.Size)
	}
	db.scrubbed = 0
	return nil
}

func numberOf(table pebble.SSTableInfo) uint64 { return uint64(table.BackingSSTNum) }

// tables returns the tables that are in use, oldest first.
func (db *DB) tables() ([]pebble.SSTableInfo, error) {
	levels, err := db.pebble.SSTables()
	tables := slices.Concat(levels...)
	slices.SortFunc(tables, func(a, b pebble.SSTableInfo) int { return cmp.Compare(numberOf(a), numberOf(b)) })
	return tables, err
}

func (db *DB) scrubTable(table pebble.SSTableInfo) error {
	path := db.fs.PathJoin(db.dir, table.BackingSSTNum.String()+".sst")
	err := readTable(db.fs, path, (*sstable.Reader).ValidateBlockChecksums)
	if err == nil {
		return nil
	}
	// A compaction may have removed it meanwhile.
	tables, _ := db.tables()
	if !slices.ContainsFunc(tables, func(t pebble.SSTableInfo) bool { return numberOf(t) == numberOf(table) }) {
		return nil
	}
	return fmt.Errorf("%s: %w", path, ofRead(err))
}

// readTable opens a table's file apart from any database.
func readTable(files vfs.FS, path string, use func(*sstable.Reader) error) error {
	f, err := files.Open(path)
	if err != nil {
		return err
	}
	readable, err := sstable.NewSimpleReadable(f)
	if err != nil {
		return errors.Join(err, f.Close())
	}
	opts := formatOptions()
	opts.EnsureDefaults()
	errPanic := survive(func() {
		var reader *sstable.Reader
		reader, err = sstable.NewReader(context.Background(), readable, opts.MakeReaderOptions())
		if err != nil {
			_ = readable.Close()
			return
		}
		defer reader.Close()
		err = use(reader)
	})
	return cmp.Or(errPanic, withoutKeys(err))
}
