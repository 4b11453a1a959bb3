package wanbench

import (
	"context"
	"math"
	"sync"
	"testing"
	"time"
)

const (
	smallValueBytes = 100
	putLimit        = time.Minute
	// maxPutsInFlight is only reached if nearly every put hangs until its limit.
	maxPutsInFlight = 1024
)

// An attempt is the outcome of one put.
type attempt struct {
	start, end time.Time
	bytes      int
	err        error
}

func attemptPut(ctx context.Context, through *node, w write) attempt {
	ctx, cancel := context.WithTimeout(ctx, putLimit)
	defer cancel()
	start := time.Now()
	err := through.put(ctx, w)
	return attempt{start: start, end: time.Now(), bytes: len(w.key) + len(w.value), err: err}
}

// attempts gathers outcomes from many goroutines. Read it once they have ended.
type attempts struct {
	mu  sync.Mutex
	all []attempt
}

func (a *attempts) add(one attempt) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.all = append(a.all, one)
}

// bytesDuring sums the successful puts that were under way at some moment of a period.
func (a *attempts) bytesDuring(from, to time.Time) (sum float64) {
	for _, one := range a.all {
		if one.err == nil && one.end.After(from) && one.start.Before(to) {
			sum += float64(one.bytes)
		}
	}
	return sum
}

// reportSlowest includes the puts that failed, since their callers waited too.
func (a *attempts) reportSlowest(b *testing.B, unit string) {
	var slowest time.Duration
	for _, one := range a.all {
		slowest = max(slowest, one.end.Sub(one.start))
	}
	b.ReportMetric(slowest.Seconds(), unit)
}

func (a *attempts) reportFailures(b *testing.B, unit string) {
	b.Helper()
	var failures []error
	for _, one := range a.all {
		if one.err != nil {
			failures = append(failures, one.err)
		}
	}
	b.ReportMetric(float64(len(failures)), unit)
	if len(failures) > 0 {
		b.Logf("%s: %d of %d, first %v", unit, len(failures), len(a.all), failures[0])
	}
}

// A traffic is a steady flow of puts to new keys all over a dataset. A put that stalls does not hold back the next.
type traffic struct {
	data       dataset
	through    []*node
	interval   time.Duration
	valueBytes int
}

func smallPuts(d dataset, through []*node) traffic {
	return traffic{data: d, through: through, interval: 50 * time.Millisecond, valueBytes: smallValueBytes}
}

// start returns a function that ends the flow and waits for the puts in flight.
func (t traffic) start(b *testing.B) (finish func() *attempts) {
	flowing, stop := context.WithCancel(b.Context())
	var outcomes attempts
	var running sync.WaitGroup
	running.Go(func() {
		ticker := time.NewTicker(t.interval)
		defer ticker.Stop()
		places := make(chan struct{}, maxPutsInFlight)
		for serial := 0; flowing.Err() == nil; serial++ {
			places <- struct{}{}
			running.Go(func() {
				outcomes.add(t.put(b.Context(), serial))
				<-places
			})
			select {
			case <-ticker.C:
			case <-flowing.Done():
			}
		}
	})
	b.Cleanup(running.Wait)
	return func() *attempts {
		stop()
		running.Wait()
		return &outcomes
	}
}

func (t traffic) put(ctx context.Context, serial int) attempt {
	// Multiples of an irrational number spread evenly, however few there are.
	_, fraction := math.Modf(float64(serial) * math.Sqrt2)
	// Each round over the collections starts at another node, so that every node writes to all of them.
	rounds := serial / len(t.data.collections)
	turn := rounds + serial%len(t.data.collections)
	w := t.data.writeAt(serial, fraction, incompressible(t.valueBytes))
	return attemptPut(ctx, t.through[turn%len(t.through)], w)
}

func (t traffic) runFor(b *testing.B, duration time.Duration) *attempts {
	finish := t.start(b)
	time.Sleep(duration)
	return finish()
}

// warmUp lets the connections learn the round trips of links that have just been reshaped.
func (l *lab) warmUp(d dataset, nodes []*node) { smallPuts(d, nodes).runFor(l.b, 3*time.Second) }
