package replica

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/rules"
)

// absence counts the times that others may have gone on without this node, as far as its marks reflect them.
type absence struct {
	mu               sync.Mutex // held until the marks reflect a new one
	pauses, revivals atomic.Uint64
	voidTerm         atomic.Uint64 // see rules.Node
}

func (a *absence) behind(now overlay.Standing) bool {
	return now.Pauses > a.pauses.Load() || now.Revivals > a.revivals.Load()
}

// Fresh reports whether the node is sure that it has not been declared dead.
// It first casts doubt on the marks if the node has been, or was paused for long enough.
func (r *Replica) Fresh() bool {
	now, a := r.ring.Standing(), &r.absence
	if !a.behind(now) {
		return now.Fresh
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.behind(now) {
		r.doubt(true)
		a.pauses.Store(max(now.Pauses, a.pauses.Load()))
		a.revivals.Store(max(now.Revivals, a.revivals.Load()))
	}
	return now.Fresh
}

// Doubt has the node check with its fellow holders before it serves again.
func (r *Replica) Doubt() { r.doubt(false) }

func (r *Replica) doubt(away bool) {
	r.absence.voidTerm.Store(r.clock.NextTerm())
	for _, c := range r.Copies() {
		c.changeInMemory(func(s rules.State) rules.Change { return s.Doubt(r.self, away) })
	}
	r.changed.Raise()
}

// participant describes this node to the rules. The caller has asked Fresh, and now holds the lock of a copy.
func (r *Replica) participant(fresh bool) rules.Node {
	return rules.Node{
		ID:       r.self,
		Now:      time.Now(),
		Fresh:    fresh,
		Listed:   r.ring.Listed,
		VoidTerm: r.absence.voidTerm.Load(),
	}
}
