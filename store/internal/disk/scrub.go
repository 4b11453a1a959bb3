package disk

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"

	"github.com/trans-net/transnet/store/internal/volume"
)

// A Scrubber cycles through a database's sstables and verifies their checksums, reading the files and not the cache.
// Damage that it finds fails the database. It is not safe for concurrent use.
type Scrubber struct {
	DB *DB

	checked, last uint64 // file numbers: the sstable checked most recently, and the last one of this round
}

// Scrub checks the next sstables, up to about budget bytes.
func (s *Scrubber) Scrub(ctx context.Context, budget uint64) error {
	tables, err := s.tables()
	if err != nil || s.DB.Volatile() {
		return err
	}
	if s.checked == 0 && len(tables) > 0 {
		s.last = numberOf(tables[len(tables)-1]) // fixed now, so that new sstables cannot prolong the round forever
	}
	for _, table := range tables {
		if numberOf(table) <= s.checked || numberOf(table) > s.last {
			continue
		}
		if budget == 0 || ctx.Err() != nil {
			return ctx.Err()
		}
		if err := s.check(table); err != nil {
			return s.DB.Fail(s.DB.Diagnose(err))
		}
		s.checked = numberOf(table)
		budget -= min(budget, table.Size)
	}
	s.checked = 0
	return nil
}

func numberOf(table pebble.SSTableInfo) uint64 { return uint64(table.BackingSSTNum) }

// tables returns the sstables that are in use, oldest first.
func (s *Scrubber) tables() ([]pebble.SSTableInfo, error) {
	levels, err := s.DB.pebble.SSTables()
	tables := slices.Concat(levels...)
	slices.SortFunc(tables, func(a, b pebble.SSTableInfo) int { return cmp.Compare(numberOf(a), numberOf(b)) })
	return tables, err
}

func (s *Scrubber) check(table pebble.SSTableInfo) error {
	path := s.DB.volume.PathJoin(s.DB.volume.Dir, table.BackingSSTNum.String()+".sst")
	err := volume.ReadTable(s.DB.volume.FS, path, (*sstable.Reader).ValidateBlockChecksums)
	if err == nil {
		return nil
	}
	// A compaction may have removed the file in the meantime.
	tables, _ := s.tables()
	if !slices.ContainsFunc(tables, func(t pebble.SSTableInfo) bool { return numberOf(t) == numberOf(table) }) {
		return nil
	}
	return fmt.Errorf("%s: %w", path, err)
}
