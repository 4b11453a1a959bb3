package disk

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/store/internal/keyspace"
)

const (
	// recordCost is about what a record takes in an sstable beyond its key and value.
	recordCost = 48
	// Unless the disk is nearly full, Reclaim waits for leastGarbage bytes, and compacts at most once per reclaimPause.
	leastGarbage = 8 << 20
	reclaimPause = time.Minute
	// unknownGarbage stands for what an earlier run has left, which may be any amount.
	unknownGarbage = math.MaxInt64 / 4
)

// garbage counts the bytes of the records that have been replaced or removed.
type garbage struct {
	unfreed, ever atomic.Int64
	lastLook      time.Time // when Reclaim last considered a compaction
}

func (g *garbage) add(size int64) {
	g.unfreed.Add(size)
	g.ever.Add(size)
}

// Reclaim frees the space of deleted and replaced records once they are a quarter of the data, or 1% on a nearly full
// disk. Pebble by itself frees it only as new data comes in. Calls must not overlap.
func (db *DB) Reclaim(ctx context.Context) error {
	garbage, live := db.garbage.unfreed.Load(), db.Bytes()+recordCost*db.records.Load()
	urgent := db.Space.Room() <= db.Space.Reserve()/4 && garbage > min(db.Bytes()/100, 256<<20)
	worthwhile := max(live/4, leastGarbage)
	if !urgent && (garbage <= worthwhile || time.Since(db.garbage.lastLook) < reclaimPause) {
		return nil
	}
	db.garbage.lastLook = time.Now()
	if m := db.pebble.Metrics(); !urgent && m.Total().TablesSize+int64(m.WAL.Size) <= live+worthwhile {
		return nil // Pebble has kept up, or the data compresses
	}
	return db.Compact(ctx)
}

// Compact frees the space of all deleted and replaced records.
func (db *DB) Compact(ctx context.Context) error {
	defer db.Space.Check()
	garbage := db.garbage.unfreed.Swap(0)
	err := db.compactTables(ctx)
	if err != nil {
		db.garbage.unfreed.Add(garbage)
	}
	return err
}

func (db *DB) compactTables(ctx context.Context) error {
	if err := db.pebble.Flush(); err != nil {
		return err
	}
	levels, err := db.pebble.SSTables()
	if err != nil {
		return err
	}
	// A compaction needs room for its output before it frees its input, so compact one sstable's keys at a time.
	for _, level := range slices.Backward(levels) {
		for _, table := range level {
			end := keyspace.After(string(table.Largest.UserKey))
			err := db.pebble.Compact(ctx, table.Smallest.UserKey, []byte(end), false)
			if err := cmp.Or(err, db.Err()); err != nil {
				return err
			}
		}
	}
	return nil
}
