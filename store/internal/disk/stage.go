package disk

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/cockroachdb/pebble/v2"

	"github.com/trans-net/transnet/internal/storepb"
)

// A Stage names a write that is in the database, but in no table, and so is seen by no reader.
type Stage []byte

// Stage stores a write of the given term where no reader sees it. The write is durable after Sync.
func (t *Table) Stage(term uint64, records []*storepb.Record) (Stage, error) {
	if err := t.db.Err(); err != nil {
		return nil, err
	}
	encoded, err := (&storepb.Staged{Term: term, Records: records}).MarshalVT()
	if err != nil {
		return nil, err
	}
	s := binary.BigEndian.AppendUint64(prefix(kindStaged, t.collection), t.db.staged.Add(1))
	t.db.Space.NoteWrite(len(encoded))
	return s, t.db.pebble.Set(s, encoded, pebble.NoSync)
}

// Unstage removes a staged write, whether or not its records have been stored. The removal is durable after Sync.
func (db *DB) Unstage(s Stage) error {
	return db.pebble.SingleDelete(s, pebble.NoSync) // cancels the Set, so a flush writes neither
}

// UnstageAll calls use with each write that an earlier run left staged, and removes it. It must be called before the
// first Stage, because each run numbers its staged writes from the start.
func (db *DB) UnstageAll(use func(collection uint64, write *storepb.Staged) error) error {
	return db.each(kindStaged, func(key, value []byte) error {
		write := new(storepb.Staged)
		if err := write.UnmarshalVTUnsafe(bytes.Clone(value)); err != nil || len(key) < prefixSize || len(write.Records) == 0 {
			return fmt.Errorf("damaged staged write %x", key)
		}
		if err := use(binary.BigEndian.Uint64(key[1:]), write); err != nil {
			return err
		}
		return db.Unstage(key)
	})
}
