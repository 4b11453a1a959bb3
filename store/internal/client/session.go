package client

import (
	"math/rand/v2"
	"sync"

	"github.com/trans-net/transnet/internal/storepb"
)

const maxIdleSessions = 1024

// sessions give writes the identities by which owners recognise retries. A session has one write at a time, with rising
// IDs. The last session freed is reused first, so that each record has few sessions to remember.
type sessions struct {
	mu   sync.Mutex
	idle []session
}

type session struct{ id, writes uint64 }

// name gives a write a session and an ID. The session is not reused until done is called.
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
