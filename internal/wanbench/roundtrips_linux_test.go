package wanbench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// BenchmarkRoundTrips gives the times of operations as multiples of a 150 ms round trip.
func BenchmarkRoundTrips(b *testing.B) {
	zips := readZipcodes(b)
	// The links are slow from the start, so that no scan has the window that a faster one would have opened.
	l := newLab(b, farLink)
	l.startRing(l.nodes)
	l.measureKeyPuts()
	l.measureScans(zips)
	l.measurePointPuts(zips)
}

func (l *lab) reportRoundTrips(took time.Duration, unit string) {
	l.b.ReportMetric(float64(took)/float64(farRoundTrip), unit)
}

func (l *lab) measureKeyPuts() {
	value := incompressible(smallValueBytes)
	newKey := func(serial int) write { return write{collection: "keys", key: fmt.Sprint("k", serial), value: value} }
	l.timePuts(0, hostCount, newKey) // each node's first put has to find the collection and its owner
	l.reportRoundTrips(median(l.timePuts(hostCount, 4*hostCount, newKey)), "put-rtts")

	firstPuts := l.timePuts(0, 2*hostCount, func(serial int) write {
		return write{collection: fmt.Sprint("new", serial), key: "k", value: value}
	})
	l.reportRoundTrips(median(firstPuts), "first-put-rtts")
	l.reportRoundTrips(slices.Max(firstPuts), "worst-first-put-rtts")
}

func (l *lab) measureScans(zips zipcodes) {
	l.loadZipcodes(zips)
	var first, later []time.Duration
	for _, n := range l.nodes[1:4] { // not the importer, which knows the owners already
		scan := func(ctx context.Context) error { return zips.scan(ctx, n) }
		first = append(first, l.measure("a first scan", time.Minute, scan))
		for range 2 {
			later = append(later, l.measure("a later scan", time.Minute, scan))
		}
	}
	l.reportRoundTrips(median(first), "first-scan-rtts")
	l.reportRoundTrips(median(later), "later-scan-rtts")
}

// measurePointPuts uses a collection that covers the ring, where a record and its index entry mostly have
// different owners.
func (l *lab) measurePointPuts(zips zipcodes) {
	l.reshape(perfectLink)
	noError(l.b, l.within(setUpLimit, func(ctx context.Context) error { return zips.importPoints(ctx, l.nodes[0]) }))
	l.balance(l.nodes, pointCollection)
	l.reshape(farLink)
	places := dataset{[]string{pointCollection}, zips.keys}
	random := rand.New(rand.NewPCG(1, 0))
	newPoint := func(int) write {
		w := places.writeAt(0, random.Float64(), incompressible(smallValueBytes))
		w.point = fmt.Sprintf("%.4f,%.4f", 30+15*random.Float64(), -110+40*random.Float64()) // among the others
		return w
	}
	l.warmUp(zips.dataset, l.nodes)
	l.timePuts(0, 3*hostCount, newPoint)
	warm := l.timePuts(0, 4*hostCount, newPoint)
	l.reportRoundTrips(median(warm), "point-put-rtts")
	l.reportRoundTrips(slices.Max(warm), "worst-point-put-rtts")
}

// timePuts makes one put at a time, through each node in turn.
func (l *lab) timePuts(from, to int, nth func(serial int) write) (times []time.Duration) {
	for serial := from; serial < to; serial++ {
		put := func(ctx context.Context) error { return l.nodes[serial%hostCount].put(ctx, nth(serial)) }
		times = append(times, l.measure("a put", putLimit, put))
	}
	return times
}
