package wanbench

import (
	"context"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/wait"
)

const (
	joinLimit = 5 * time.Minute
	// joinQuiet is shorter than the gap between large puts, any of which may set a planner off.
	joinQuiet = 10 * time.Second
)

// BenchmarkThinJoin has a host on 2 Mbit/s join a ring of four with 30 MB, while the four put 20 small values
// a second and 1 MiB every 15 s. The copy lasts from the newcomer's start until the whole ring goes quiet.
//
// The copy's share of the link is (held - users) / (capacity - users), in the direction of the newcomer:
//   - held is the keys and values that it stores at the end, so headers and bytes sent twice count against the copy;
//   - users is the bytes put meanwhile, times the fraction of all the data that it holds;
//   - capacity is the link's rate times the length of the copy.
//
// Beside that, "link-busy-%" counts every packet for the newcomer, whatever it is for.
func BenchmarkThinJoin(b *testing.B) {
	const (
		loaded = 30 * megabyte
		// In smaller collections every large put upsets the balance, and the planners' copying never ends.
		collections = 2
	)
	l := newLab(b, perfectLink)
	thin := l.nodes[hostCount-1]
	members := l.without(thin)
	l.startRing(members)
	data := l.loadRandom(members, loaded, collections)
	l.reshape(nearLink)
	thin.reshape(thinLink)
	l.warmUp(data, members)

	start := time.Now()
	l.join(thin)
	finishSmall := smallPuts(data, members).start(b)
	finishLarge := traffic{data: data, through: members, interval: 15 * time.Second, valueBytes: 1 << 20}.start(b)
	statusAt := recordStatus(b, thin)
	end := l.awaitQuiet(joinQuiet, joinLimit)
	newcomer, received := statusAt(end)
	small, large := finishSmall(), finishLarge()

	held := float64(newcomer.Bytes)
	written := small.bytesDuring(start, end) + large.bytesDuring(start, end)
	users := written * held / (loaded + written)
	capacity := thinLink.rate * end.Sub(start).Seconds()
	b.ReportMetric(end.Sub(start).Seconds(), "copy-s")
	b.ReportMetric(100*(held-users)/(capacity-users), "copy-%-of-link-left")
	b.ReportMetric(100*float64(received)/capacity, "link-busy-%")
	b.ReportMetric(held/megabyte, "held-MB")
	b.ReportMetric(float64(newcomer.RepairedBytes)/megabyte, "repaired-MB")
	small.reportSlowest(b, "slowest-small-put-s")
	small.reportFailures(b, "failed-small-puts")
	large.reportSlowest(b, "slowest-large-put-s")
	large.reportFailures(b, "failed-large-puts")
}

// recordStatus samples a node, because a copy's end is only known later, when more has been written.
// The function that it returns stops the sampling, and gives the last sample before a time.
func recordStatus(b *testing.B, n *node) (statusAt func(time.Time) (s status, receivedBytes int64)) {
	type sample struct {
		at       time.Time
		status   status
		received int64
	}
	ctx, stop := context.WithCancel(b.Context())
	var samples []sample
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for wait.For(ctx, pollInterval) == nil {
			s, err := n.status(ctx)
			if err == nil {
				samples = append(samples, sample{time.Now(), s, n.receivedBytes()})
			}
		}
	}()
	b.Cleanup(func() { <-stopped })
	return func(at time.Time) (last status, received int64) {
		stop()
		<-stopped
		for _, s := range samples {
			if s.at.Before(at) {
				last, received = s.status, s.received
			}
		}
		return last, received
	}
}
