package disk

import (
	"errors"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/trans-net/transnet/store/internal/keyspace"
)

// A Snapshot has the records of all collections at one moment. It must be closed before its database.
type Snapshot struct {
	db               *DB
	bytes, discarded int64 // the database's size and total garbage when the snapshot was taken

	mu     sync.Mutex
	pebble *pebble.Snapshot // nil once it is closed
}

// Snapshot takes a Snapshot, which the caller must close.
func (db *DB) Snapshot() *Snapshot {
	return &Snapshot{db: db, bytes: db.Bytes(), discarded: db.garbage.ever.Load(), pebble: db.pebble.NewSnapshot()}
}

// Cursor is like Table.Cursor. The cursor stays valid after the snapshot is closed.
func (s *Snapshot) Cursor(collection uint64, iv keyspace.Interval) *Cursor {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pebble == nil {
		return &Cursor{err: errors.New("the snapshot has been closed")}
	}
	return newCursor(s.pebble, prefix(kindRecord, collection), iv)
}

// Crowds reports whether the old records that the snapshot retains may take more space than is left for new ones.
func (s *Snapshot) Crowds() bool { return s.kept() > max(s.db.Space.Room(), s.db.Space.Reserve()/8) }

func (s *Snapshot) kept() int64 { return min(s.db.garbage.ever.Load()-s.discarded, s.bytes) }

// Close releases the old records that the snapshot retains.
func (s *Snapshot) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.pebble.Close() // it never fails
	s.pebble = nil
	s.db.garbage.unfreed.Add(s.kept()) // compactions could not free them while the snapshot was open
}
