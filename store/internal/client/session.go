package client

import (
	"math/rand/v2"
	"sync"

	"github.com/trans-net/transnet/internal/storepb"
)

// maxIdleSessions is where a session that is not in use is given up.
const maxIdleSessions = 1024

// sessions name writes. Each has one write at a time, and its IDs rise.
// The last to be freed is the next to be used, so that keys have few to remember.
type sessions struct {
	mu   sync.Mutex
	idle []session
}

type session struct{ id, writes uint64 }

// name gives a write its identity, which is its own until done is called.
func (s *sessions) name(w *storepb.Write) (done func()) {
	mine := s.take()
	mine.writes++
	w.Session, w.Id = mine.id, mine.writes
	return func() { s.free(mine) }
}

func (s *sessions) take() session {
	s.mu.Lock()
	defer s.mu.Unlock()
	last := len(s.idle) - 1
	if last < 0 {
		return session{id: rand.Uint64() | 1}
	}
	taken := s.idle[last]
	s.idle = s.idle[:last]
	return taken
}

func (s *sessions) free(done session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.idle) < maxIdleSessions {
		s.idle = append(s.idle, done)
	}
}
