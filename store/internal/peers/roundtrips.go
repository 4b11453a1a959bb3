package peers

import (
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
)

const (
	// roundTripLife is how long the quickest round trip stands, in case the path has become longer.
	roundTripLife = 5 * time.Minute
	// longestRoundTrip keeps a node that was only ever seen in trouble from being waited for endlessly.
	longestRoundTrip = time.Second
	maxRoundTrips    = 1024
)

// roundTrips keeps the quickest recent round trip to each node, which is that of the path without its queues.
type roundTrips struct {
	mu     sync.RWMutex
	byNode map[overlay.ID]roundTrip
}

type roundTrip struct {
	took  time.Duration
	at    time.Time
	heard time.Time // when the node last gave such an answer, quick or not
}

// showsRoundTrip reports whether a request and its answer are small, and take the receiver no time.
func showsRoundTrip(req *storepb.Request) bool {
	return req.Ping != nil || req.Audit != nil || req.Compare != nil || req.Prepare != nil
}

func (r *roundTrips) note(id overlay.ID, took time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	best, known := r.byNode[id]
	now := time.Now()
	if known && took > best.took && now.Sub(best.at) < roundTripLife {
		best.heard = now
		r.byNode[id] = best
		return
	}
	if r.byNode == nil || len(r.byNode) >= maxRoundTrips {
		r.byNode = map[overlay.ID]roundTrip{}
	}
	r.byNode[id] = roundTrip{min(took, longestRoundTrip), now, now}
}

func (r *roundTrips) to(id overlay.ID) time.Duration {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.byNode[id].took
}

func (r *roundTrips) heardWithin(id overlay.ID, d time.Duration) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return time.Since(r.byNode[id].heard) < d
}
