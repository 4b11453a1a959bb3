package sim

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
)

// LatencyStats sums up how long lookups take on a matrix of round trips. Answers return along the path, over open
// connections. All fields but the first two are multiples of the mean direct round trip between asker and owner.
//
// The gets are of a ring-placed key whose holders the asker has not cached, and are routed like a lookup. For a normal
// get the owner also asks the nearest other holder to confirm. A stale get ends at the first holder on its way. A ring
// neighbour of the owner sends it to the nearest holder instead, unless it is cold: it has not yet learned the holders.
type LatencyStats struct {
	Milliseconds float64 `json:"ms"` // of a lookup, on average
	Direct       float64 `json:"direct_ms"`
	Stretch      float64 `json:"stretch"`
	Get          float64 `json:"get_stretch"`
	StaleGet     float64 `json:"stale_get_stretch"`
	ColdStaleGet float64 `json:"cold_stale_get_stretch"`
}

// A stopwatch adds up the times of lookups and gets.
type stopwatch struct {
	ring  *Ring
	count int

	direct, lookup, get, staleGet, coldStaleGet time.Duration
}

func (w *stopwatch) trip(a, b overlay.Peer) time.Duration { return w.ring.matrix.RoundTrip(a.ID, b.ID) }

func (w *stopwatch) along(path []overlay.Peer) (sum time.Duration) {
	for i := 1; i < len(path); i++ {
		sum += w.trip(path[i-1], path[i])
	}
	return sum
}

func (w *stopwatch) nearest(from overlay.Peer, others []overlay.Peer) time.Duration {
	least := MaxRoundTrip
	for _, p := range others {
		least = min(least, w.trip(from, p))
	}
	return least
}

func (w *stopwatch) add(path []overlay.Peer) {
	last := len(path) - 1
	owner, holders, lookup := path[last], w.ring.holders(path[last]), w.along(path)
	w.count++
	w.direct += w.trip(path[0], owner)
	w.lookup += lookup

	if w.get += lookup; len(holders) > 1 {
		w.get += w.nearest(owner, holders[1:])
	}

	firstHolder := slices.IndexFunc(path, func(p overlay.Peer) bool { return slices.Contains(holders, p) })
	stale := w.along(path[:firstHolder+1])
	w.coldStaleGet += stale
	if firstHolder == last && last >= 2 {
		if _, listed := w.ring.View(path[last-1].ID).Owner(owner.Position); listed {
			stale = w.along(path[:last]) + w.nearest(path[last-1], holders)
		}
	}
	w.staleGet += stale
}

func (w *stopwatch) stats() *LatencyStats {
	ms := func(sum time.Duration) float64 { return sum.Seconds() * 1000 / float64(max(w.count, 1)) }
	stretch := func(sum time.Duration) float64 { return float64(sum) / float64(max(w.direct, 1)) }
	return &LatencyStats{
		Milliseconds: ms(w.lookup), Direct: ms(w.direct), Stretch: stretch(w.lookup),
		Get: stretch(w.get), StaleGet: stretch(w.staleGet), ColdStaleGet: stretch(w.coldStaleGet),
	}
}

// holders returns an owner and two random nodes within six of it. The store picks by fill, which is as good as random.
func (r *Ring) holders(owner overlay.Peer) []overlay.Peer {
	const copies, reach = 3, 6
	at, holders := r.ceiling(owner.Position), []overlay.Peer{owner}
	for _, step := range rand.New(rand.NewPCG(uint64(owner.Position), 0)).Perm(2*reach + 1) {
		if p := r.at((at + step - reach) % len(r.peers)); len(holders) < copies && !slices.Contains(holders, p) {
			holders = append(holders, p)
		}
	}
	return holders
}
