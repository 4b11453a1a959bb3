package peers

import (
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/recent"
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
	recent.Map[overlay.ID, roundTrip]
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

func (r roundTrips) note(id overlay.ID, took time.Duration) {
	best, now := r.At(id), time.Now()
	if took <= best.took || now.Sub(best.at) >= roundTripLife {
		best.took, best.at = min(took, longestRoundTrip), now
	}
	best.heard = now
	r.Add(id, best)
}
