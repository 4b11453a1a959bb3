package replica

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	logging "github.com/ipfs/go-log/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/record"
)

var log = logging.Logger("transnet/store")

const (
	// LittleRoom is the free space below which a node reports its room to the owners that write to it.
	LittleRoom = 64 << 20

	// unknownRoom is the room that a node in memory claims. Unlimited room would attract a copy of everything.
	unknownRoom = 1 << 30
	// ReclaimInterval is the pause between calls of Storage.Reclaim.
	ReclaimInterval = 2 * time.Second
	// ScrubInterval and scrubBytes make a check of about 1 GiB an hour.
	ScrubInterval = time.Minute
	scrubBytes    = 16 << 20
)

// Storage accounts for the space that the copies take together.
type Storage struct {
	loggedFull bool // only Reclaim uses it
	db         *disk.DB
	scrubber   disk.Scrubber
	limit      int64

	repairedRecords, repairedBytes atomic.Int64

	mu           sync.Mutex
	reservations []reservation
}

// Reclaim asks the file system how much room is left and frees what deleted records took if that is worth while.
func (s *Storage) Reclaim(ctx context.Context) {
	s.db.Space.Check()
	s.logFullness()
	if err := s.db.Reclaim(ctx); err != nil && ctx.Err() == nil {
		log.Warnw("cannot free the space of deleted records", "err", err)
	}
}

// logFullness logs when the node becomes full, and when it has room again. The gap between the two stops flapping.
func (s *Storage) logFullness() {
	switch {
	case !s.loggedFull && s.full():
		s.loggedFull = true
		log.Warnw("the node is full, and refuses new data", "bytes", s.db.Bytes())
	case s.loggedFull && s.Room() > min(2*record.MaxValueSize, s.db.Bytes()/10):
		s.loggedFull = false
		log.Warnw("the node has room again", "bytes", s.db.Bytes())
	}
}

// Compact frees all that deleted records took, for a node that is about to stop for good.
func (s *Storage) Compact(ctx context.Context) {
	if err := s.db.Compact(ctx); err != nil {
		log.Warnw("cannot free the space of the records that were handed over", "err", err)
	}
}

// Scrub checks the next part of the disk for damage, which shows as the replica's failure.
func (s *Storage) Scrub(ctx context.Context) { _ = s.scrubber.Scrub(ctx, scrubBytes) }

// Room returns how many more bytes this node will take.
func (s *Storage) Room() int64 {
	if s.limit == 0 {
		return s.db.Space.Room()
	}
	return max(min(s.db.Space.Room(), s.limit-s.db.Bytes()), 0)
}

// Space returns how many bytes this node can hold, and how many it holds.
func (s *Storage) Space() (capacity, used int64) {
	used = s.db.Bytes()
	if !s.db.Space.Bounded() && s.limit == 0 {
		return used + unknownRoom, used
	}
	if capacity = used + s.db.Space.Room(); s.limit > 0 {
		capacity = min(capacity, s.limit)
	}
	return capacity, used
}

// RoomIfLittle returns Room, or nil if there is plenty.
func (s *Storage) RoomIfLittle() *int64 {
	if room := s.Room(); room < LittleRoom {
		return new(room)
	}
	return nil
}

// full reports whether the room that is left is too little to be of use.
func (s *Storage) full() bool {
	room := s.Room()
	return room < record.MaxValueSize && room <= s.db.Bytes()/20
}

// Describe fills in the part of a status that concerns space.
func (s *Storage) Describe(status *storepb.Status) {
	status.Bytes = s.db.Bytes()
	status.BufferBytes = s.db.BufferBytes()
	status.Conflicts = s.db.SetAsideCount(disk.Overruled)
	status.SetAside = s.db.SetAsideCount(disk.Purged) + status.Conflicts
	status.Damaged = s.db.NewestWreck()
	status.MaxStorage = s.limit
	status.Full = s.full()
	status.RepairedRecords = s.repairedRecords.Load()
	status.RepairedBytes = s.repairedBytes.Load()
}

func (s *Storage) countRepair(stored disk.Summary) {
	s.repairedRecords.Add(stored.Count)
	s.repairedBytes.Add(stored.Bytes)
}
