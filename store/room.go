package store

import (
	"sync"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/layout"
)

// littleRoom is the free space below which a node tells the owners that write to it.
const littleRoom = 64 << 20

// room returns how many more bytes this node will take.
func (s *Store) room() int64 {
	capacity := s.db.Capacity()
	if s.cfg.MaxStorage > 0 {
		capacity = min(capacity, s.cfg.MaxStorage)
	}
	return max(capacity-s.db.Bytes(), 0)
}

// full reports whether the room that is left is too little to be of use.
func (s *Store) full() bool {
	room := s.room()
	return room < MaxValueSize && room <= s.db.Bytes()/100
}

func (s *Store) roomToReport() *int64 {
	if room := s.room(); room < littleRoom {
		return new(room)
	}
	return nil
}

// rooms remembers which fellow holders are nearly full, so that an owner can refuse
// a write before any node has taken it.
type rooms struct {
	mu   sync.Mutex
	left map[nodeID]int64
}

func (r *rooms) note(id nodeID, room *int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if room == nil || *room >= littleRoom {
		delete(r.left, id)
		return
	}
	if r.left == nil {
		r.left = map[nodeID]int64{}
	}
	r.left[id] = *room
}

func (r *rooms) lacks(id nodeID, size int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	room, known := r.left[id]
	return known && room < size
}

// checkRoom refuses a write of new data that a holder has no room for.
// Descriptors are let through, since moving data away is one way to make room.
func (s *Store) checkRoom(c *collection, h holding, size int64) *storepb.Response {
	if size == 0 || c.id == layout.CatalogID {
		return nil
	}
	for _, id := range h.Holders {
		full := id == s.self && s.room() < size
		if id != s.self && s.rooms.lacks(id, size) {
			resp, err := s.call(s.ctx, id, &storepb.Request{Ping: &storepb.Ping{}}, steady)
			if err != nil {
				return h.refuse(storepb.Code_BUSY, "%v", err)
			}
			s.rooms.note(id, resp.Room)
			full = s.rooms.lacks(id, size)
		}
		if full {
			return h.refuse(storepb.Code_FULL, "node %s has no room for %d more bytes: delete data, add nodes or give it more storage", id, size)
		}
	}
	return nil
}
