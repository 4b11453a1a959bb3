package store

import (
	"sync"
	"sync/atomic"

	"github.com/trans-net/transnet/store/internal/mark"
)

// standing tracks the events after which a node cannot trust its own marks.
type standing struct {
	mu               sync.Mutex
	pauses, revivals atomic.Uint64
	// voidTerm is above every promise made before the last such event. Others may have
	// gone on without this node since, so it commits none of those.
	voidTerm atomic.Uint64
}

// fresh reports whether the node is sure that it has not been declared dead.
// It first casts doubt on the marks if the node has been, or was paused for long enough.
func (s *Store) fresh() bool {
	now, seen := s.ring.Standing(), &s.standing
	if now.Pauses > seen.pauses.Load() || now.Revivals > seen.revivals.Load() {
		seen.mu.Lock()
		defer seen.mu.Unlock()
		if now.Pauses > seen.pauses.Load() || now.Revivals > seen.revivals.Load() {
			s.doubtMarks(true)
			seen.pauses.Store(max(now.Pauses, seen.pauses.Load()))
			seen.revivals.Store(max(now.Revivals, seen.revivals.Load()))
		}
	}
	return now.Fresh
}

// doubtMarks need not reach the disk, since a restart does it again.
func (s *Store) doubtMarks(away bool) {
	s.standing.voidTerm.Store(s.clock.nextTerm())
	for _, c := range s.registry.all() {
		c.mu.Lock()
		marks := c.marks().Update(everything, func(m *mark.Mark) *mark.Mark { return m.Doubt(s.self, away) })
		c.marksPtr.Store(&marks)
		c.mu.Unlock()
	}
	s.upkeep.wake.raise()
}
