package peers

import (
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/recent"
)

const (
	// A round trip is the quickest of the last one or two periods, so it follows a link that has become slower.
	// Anti-entropy measures the round trip to every other holder at least once in each period.
	tripPeriod = 15 * time.Second
	// longestRoundTrip caps a measurement, so that a node seen only while overloaded is not waited for endlessly.
	longestRoundTrip = time.Second
	maxRoundTrips    = 1024
)

// roundTrips keeps the quickest recent round trip to each node, which is that of the path without its queues.
type roundTrips struct {
	recent.Map[overlay.ID, roundTrip]
}

type roundTrip struct {
	took    time.Duration
	lately  time.Duration // the quickest of the present period
	started time.Time     // when that period began
	heard   time.Time     // when the last measurement was made
}

// showsRoundTrip reports whether a request and its answer are small, and take the receiver no time.
func showsRoundTrip(req *storepb.Request, resp *storepb.Response) bool {
	staleGet := req.Get.GetRead().GetStale() && req.Forward == nil && len(resp.GetFound().GetRecord().GetValue()) < 1<<10
	return staleGet || req.Ping != nil || req.Audit != nil || req.Compare != nil || req.Confirm != nil || req.Introduce != nil
}

func (r roundTrips) note(id overlay.ID, took time.Duration) {
	trip, now := r.At(id), time.Now()
	took = min(took, longestRoundTrip)
	if since := now.Sub(trip.started); since >= 2*tripPeriod {
		trip = roundTrip{took: took, lately: took, started: now}
	} else if since >= tripPeriod {
		trip = roundTrip{took: trip.lately, lately: took, started: now}
	}
	r.Add(id, roundTrip{min(trip.took, took), min(trip.lately, took), trip.started, now})
}
