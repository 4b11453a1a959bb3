package peers

import (
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/recent"
)

const (
	// A round trip is the quickest of the last one or two periods, so it follows a link that has become longer.
	// The audit measures those to other holders at least once in each.
	tripPeriod = 15 * time.Second
	// longestRoundTrip keeps a node that was only ever seen in trouble from being waited for endlessly.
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
	started time.Time     // that period
	heard   time.Time     // when the node last gave such an answer, quick or not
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
