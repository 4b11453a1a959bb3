package handover

import (
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/peers"
)

const (
	// returnBeats covers the time between a missing node's first answer and its being listed in the ring again.
	returnBeats = 3
	maxUnmissed = 4096
)

// A vigil says for how long a holder that has gone missing is waited for.
type vigil struct {
	ring  *peers.Ring
	clock *clock.Clock
	limit time.Duration

	mu       sync.Mutex
	unmissed map[mark.Absence]time.Time // when the ring was first seen not to miss the node
}

// awaits is true until the limit, or until the ring stops missing the node, as when an operator gives up on it.
// A strict collection waits for nobody, since two holders cannot go on without either.
func (v *vigil) awaits(l *layout.Layout, absence mark.Absence) bool {
	if l.Schema.Strict || !absence.Within(v.limit, uint64(v.clock.Now())) {
		return false
	}
	if slices.Contains(v.ring.Missing(), absence.Node) {
		return true
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	since, known := v.unmissed[absence]
	if known {
		return time.Since(since) < v.ring.Beats(returnBeats)
	}
	if v.unmissed == nil || len(v.unmissed) >= maxUnmissed {
		v.unmissed = map[mark.Absence]time.Time{}
	}
	v.unmissed[absence] = time.Now()
	return true
}
