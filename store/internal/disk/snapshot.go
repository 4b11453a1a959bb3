package disk

import (
	"errors"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/trans-net/transnet/store/internal/keyspace"
)

// A Snapshot has the records of all collections as they were. It must be closed before its database.
type Snapshot struct {
	db               *DB
	bytes, discarded int64 // the database's, when it was taken

	mu     sync.Mutex
	pebble *pebble.Snapshot // nil once it is closed
}

// Snapshot takes one.
func (db *DB) Snapshot() *Snapshot {
	return &Snapshot{db: db, bytes: db.Bytes(), discarded: db.garbage.ever.Load(), pebble: db.pebble.NewSnapshot()}
}

// Cursor is that of a Table. It stays valid when the snapshot is closed.
func (s *Snapshot) Cursor(collection uint64, iv keyspace.Interval) *Cursor {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pebble == nil {
		return &Cursor{err: errors.New("the snapshot has been closed")}
	}
	return newCursor(s.pebble, prefix(kindRecord, collection), iv)
}

// Crowds reports whether the records that only the snapshot keeps may take more space than is left for new ones.
func (s *Snapshot) Crowds() bool { return s.kept() > max(s.db.Space.Room(), s.db.Space.Reserve()/8) }

func (s *Snapshot) kept() int64 { return min(s.db.garbage.ever.Load()-s.discarded, s.bytes) }

// Close frees those records.
func (s *Snapshot) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.pebble.Close() // it never fails
	s.pebble = nil
	s.db.garbage.unfreed.Add(s.kept()) // no compaction meanwhile could free them
}
