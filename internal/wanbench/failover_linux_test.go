package wanbench

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/wait"
)

const (
	failOverLimit = 2 * time.Minute
	// probesPerCollection puts at least two keys into each piece of a balanced collection.
	probesPerCollection = 12
	aftermath           = 15 * time.Second
)

// BenchmarkThinFailOver kills the successor of a host on 2 Mbit/s, in a ring with 60 MB. The fast hosts write.
func BenchmarkThinFailOver(b *testing.B) {
	l := newLab(b, perfectLink)
	l.startRing(l.nodes)
	data := l.loadRandom(l.nodes, 60*megabyte, 8)
	thin := l.nodes[hostCount-1]
	l.reshape(nearLink)
	thin.reshape(thinLink)
	l.warmUp(data, l.nodes)

	victim := l.successorOf(thin)
	l.measureFailOver(data, victim, l.without(victim, thin))
}

// BenchmarkFailOver kills one node at 150 ms round trips, in a ring that holds zipcodes.csv as keys.
func BenchmarkFailOver(b *testing.B) {
	b.Run("clean", func(b *testing.B) { failOverOn(b, farLink) })
	b.Run("loss", func(b *testing.B) { failOverOn(b, lossyLink) })
}

func failOverOn(b *testing.B, s shape) {
	zips := readZipcodes(b)
	l := newLab(b, perfectLink)
	l.startRing(l.nodes)
	l.loadZipcodes(zips)
	l.reshape(s)
	l.warmUp(zips.dataset, l.nodes)

	victim := l.successorOf(l.nodes[0])
	l.measureFailOver(zips.dataset, victim, l.without(victim))
}

// measureFailOver reports the time from a kill until keys all over every collection have each taken a put.
// A copy can stop writes again after that, so the "later" metrics are of steady puts in the aftermath.
func (l *lab) measureFailOver(d dataset, victim *node, writers []*node) {
	victim.kill()
	var probes attempts
	took := l.measure("the fail-over", failOverLimit, func(ctx context.Context) error {
		return writeEverywhere(ctx, d, writers, &probes)
	})
	l.b.ReportMetric(took.Seconds(), "writable-s")
	probes.reportFailures(l.b, "failed-puts")

	later := smallPuts(d, writers).runFor(l.b, aftermath)
	later.reportSlowest(l.b, "later-slowest-put-s")
	later.reportFailures(l.b, "later-failed-puts")
}

// writeEverywhere tries all its keys at once, and each until it succeeds.
func writeEverywhere(ctx context.Context, d dataset, writers []*node, outcomes *attempts) error {
	var running sync.WaitGroup
	var unwritten atomic.Int64
	for collection := range d.collections {
		for probe := range probesPerCollection {
			fraction := (float64(probe) + 0.5) / probesPerCollection
			w := d.writeAt(collection, fraction, incompressible(smallValueBytes))
			through := writers[probe%len(writers)]
			running.Go(func() {
				if !putUntilDone(ctx, through, w, outcomes) {
					unwritten.Add(1)
				}
			})
		}
	}
	running.Wait()
	if unwritten.Load() > 0 {
		return fmt.Errorf("%d of %d keys took no put", unwritten.Load(), len(d.collections)*probesPerCollection)
	}
	return nil
}

func putUntilDone(ctx context.Context, through *node, w write, outcomes *attempts) bool {
	for {
		outcome := attemptPut(ctx, through, w)
		outcomes.add(outcome)
		if outcome.err == nil {
			return true
		}
		if wait.For(ctx, pollInterval) != nil {
			return false
		}
	}
}
