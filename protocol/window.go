package protocol

import (
	"cmp"
	"sync"
	"time"
)

// A window says how many bytes may be on their way to a peer in the bulk lane.
//
// The transports fill whatever buffer the path has, and TCP queues more in the sender. Heartbeats and small requests
// would wait behind all that, for seconds on a thin link. So the window is kept where a round trip
// takes little longer than the quickest one.
type window struct {
	mu       sync.Mutex
	size     int
	usedAt   time.Time
	quickest time.Duration
	roomyAt  time.Time // when the size was last above the least, or quickest was set
}

// bytes starts small again after a pause, since the path may have changed or filled up.
func (w *window) bytes() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.usedAt) > windowLife {
		w.size = min(cmp.Or(w.size, firstWindow), firstWindow)
	}
	w.usedAt = time.Now()
	return w.size
}

// adjust takes the round trip of some bytes. Over a whole window it at most triples or halves the size.
// A window that was not in full use does not grow, since nothing shows that more would have arrived.
func (w *window) adjust(bytes int, trip time.Duration, inFullUse bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	now := time.Now()
	w.usedAt = now
	if w.size > leastWindow {
		w.roomyAt = now
	}
	// A delay that outlasts the least window is not of its making: the path is longer now, or others fill it.
	unavoidable := now.Sub(w.roomyAt) > windowLife
	if w.quickest == 0 || trip < w.quickest || unavoidable {
		w.quickest, w.roomyAt = max(trip, 1), now
	}
	// On a long link a lost packet holds up reading for a round trip, which is no sign of a queue.
	allowed := w.quickest + queueSlack + min(w.quickest, queueSlack)
	factor := float64(allowed) / float64(max(trip, 1))
	if factor > 1 && !inFullUse {
		return
	}
	change := int(float64(bytes) * (min(max(factor, 0.5), 3) - 1))
	w.size = min(max(w.size+change, leastWindow), mostWindow)
}
