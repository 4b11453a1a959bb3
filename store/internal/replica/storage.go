package replica

import (
	"sync/atomic"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/record"
)

// LittleRoom is the free space below which a node tells the owners that write to it.
const LittleRoom = 64 << 20

// Storage accounts for the space that the copies take together.
type Storage struct {
	db    *disk.DB
	limit int64

	repairedRecords, repairedBytes atomic.Int64
}

// CheckDisk asks the file system how much room is left.
func (s *Storage) CheckDisk() { s.db.CheckSpace() }

// Room returns how many more bytes this node will take.
func (s *Storage) Room() int64 {
	capacity := s.db.Capacity()
	if s.limit > 0 {
		capacity = min(capacity, s.limit)
	}
	return max(capacity-s.db.Bytes(), 0)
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
	return room < record.MaxValueSize && room <= s.db.Bytes()/100
}

// Describe fills in the part of a status that concerns space.
func (s *Storage) Describe(status *storepb.Status) {
	status.Bytes = s.db.Bytes()
	status.BufferBytes = s.db.BufferBytes()
	status.SetAside = s.db.SetAsideCount()
	status.MaxStorage = s.limit
	status.Full = s.full()
	status.RepairedRecords = s.repairedRecords.Load()
	status.RepairedBytes = s.repairedBytes.Load()
}

func (s *Storage) countRepair(stored disk.Summary) {
	s.repairedRecords.Add(stored.Count)
	s.repairedBytes.Add(stored.Bytes)
}
