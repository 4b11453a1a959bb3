package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// leastRound is added to the length of every round, so that a small table does not write all its buckets too often.
const leastRound = 256

var errEnd = errors.New("the end has been reached")

// A journal keeps a table's buckets on disk, so that opening the table need not read its records.
// It takes one entry for each change, however many buckets that touches.
//
// Entries are written in rounds. The first entry of a round is a checkpoint of all buckets. Once the later entries are
// four times its size, a new round overwrites the old. So nothing is deleted, and replay time is linear in the buckets.
type journal struct {
	prefix  []byte // nil in a database that is not on disk
	round   uint64
	entries uint64 // in this round
	length  int    // the size of the entries after the checkpoint, counted in buckets
}

// append adds an edit to a batch. It returns the journal's next state, which applies once the batch is committed.
func (j journal) append(batch *pebble.Batch, buckets []bucket, e edit) (journal, error) {
	if j.prefix == nil {
		return j, nil
	}
	j.length += 1 + len(e.updated) + len(e.spliced)
	if j.entries == 0 || j.length > 4*len(buckets)+leastRound {
		all, _ := e.applyTo(slices.Clone(buckets))
		j, e = journal{prefix: j.prefix, round: j.round + 1}, edit{spliced: all}
	}
	entry := e.proto(j.round)
	op := batch.SetDeferred(len(j.prefix)+8, entry.SizeVT())
	binary.BigEndian.PutUint64(op.Key[copy(op.Key, j.prefix):], j.entries)
	if _, err := entry.MarshalToSizedBufferVT(op.Value); err != nil {
		return j, err
	}
	j.entries++
	return j, op.Finish()
}

// replayJournal rebuilds a collection's buckets from its journal. It returns none if there is no journal.
func (db *DB) replayJournal(collection uint64) (j journal, buckets []bucket, err error) {
	if db.Volatile() {
		return j, nil, nil
	}
	j.prefix = prefix(kindJournal, collection)
	err = db.eachUnder(j.prefix, func(key, value []byte) error {
		var entry storepb.BucketEdit
		err := entry.UnmarshalVTUnsafe(bytes.Clone(value))
		if err == nil && j.entries > 0 && entry.Round != j.round {
			return errEnd // the remaining entries are left over from earlier, longer rounds
		}
		e := editOf(&entry)
		if err != nil || !e.fits(buckets) {
			return fmt.Errorf("damaged journal entry %x", key)
		}
		if j.entries > 0 {
			j.length += 1 + len(e.updated) + len(e.spliced)
		}
		buckets, _ = e.applyTo(buckets)
		j.round, j.entries = entry.Round, j.entries+1
		return nil
	})
	if errors.Is(err, errEnd) {
		err = nil
	}
	return j, buckets, err
}

// forgetJournals deletes all journals, so that each table rebuilds its buckets from its records.
func (db *DB) forgetJournals() error {
	if err := db.each(kindJournal, func(_, _ []byte) error { return errEnd }); !errors.Is(err, errEnd) {
		return err
	}
	lower, upper := bounds([]byte{byte(kindJournal)}, keyspace.Everything)
	if err := db.pebble.DeleteRange(lower, upper, pebble.NoSync); err != nil {
		return err
	}
	return db.Sync()
}

func (e edit) fits(buckets []bucket) bool {
	for _, u := range e.updated {
		if u.index >= len(buckets) {
			return false
		}
	}
	return e.start <= e.end && e.end <= len(buckets)
}

func (e edit) proto(round uint64) *storepb.BucketEdit {
	entry := &storepb.BucketEdit{Round: round, Start: uint32(e.start), End: uint32(e.end)}
	for _, u := range e.updated {
		b := u.proto()
		b.Index = uint32(u.index)
		entry.Updated = append(entry.Updated, b)
	}
	for _, spliced := range e.spliced {
		b := spliced.proto()
		b.From = []byte(spliced.from)
		entry.Spliced = append(entry.Spliced, b)
	}
	return entry
}

func editOf(entry *storepb.BucketEdit) edit {
	e := edit{start: int(entry.Start), end: int(entry.End)}
	for _, b := range entry.Updated {
		e.updated = append(e.updated, update{int(b.Index), summaryOf(b)})
	}
	for _, b := range entry.Spliced {
		e.spliced = append(e.spliced, bucket{string(b.From), summaryOf(b)})
	}
	return e
}

func (s Summary) proto() *storepb.Bucket {
	return &storepb.Bucket{
		Count: s.Count, Live: s.Live, Bytes: s.Bytes, Hash: s.Hash, Unindexed: s.Unindexed,
		NextExpiry: s.NextExpiry, OldestTombstone: s.OldestTombstone, LastExpiry: s.lastExpiry,
	}
}

func summaryOf(b *storepb.Bucket) Summary {
	return Summary{b.Count, b.Live, b.Bytes, b.Hash, b.Unindexed, b.NextExpiry, b.OldestTombstone, b.LastExpiry}
}
