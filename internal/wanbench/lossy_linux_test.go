package wanbench

import (
	"context"
	"math"
	"testing"
	"time"
)

const lossyLimit = 3 * time.Minute

// BenchmarkLossy imports zipcodes.csv as keys, scans it through another node, and imports it as points,
// at 150 ms round trips with 2% loss each way. Each step is compared with plain TCP sending the file once.
func BenchmarkLossy(b *testing.B) {
	zips := readZipcodes(b)
	l := newLab(b, lossyLink)
	tcp := l.timePlainTCP(zips.content)
	b.ReportMetric(tcp.Seconds(), "tcp-s")
	l.startRing(l.nodes)

	step := func(name string, through *node, do func(context.Context, *node) error) {
		busiest := l.countSent()
		gaveUpBefore := l.gaveUp
		took := l.measure(name, lossyLimit, func(ctx context.Context) error { return do(ctx, through) })
		b.ReportMetric(took.Seconds(), name+"-s")
		ratio := took.Seconds() / tcp.Seconds()
		if l.gaveUp > gaveUpBefore {
			ratio = math.Inf(1) // or an early failure would look fast
		}
		b.ReportMetric(ratio, name+"/tcp")
		b.ReportMetric(float64(busiest())/megabyte, name+"-most-sent-MB")
	}
	step("import", l.nodes[0], zips.importKeys)
	// Otherwise the scan would share the links with the move that follows an import.
	imported := time.Now()
	settled := l.awaitQuiet(20*time.Second, 2*time.Minute)
	b.ReportMetric(settled.Sub(imported).Seconds(), "import-settled-s")
	step("scan", l.nodes[1], zips.scan)

	step("points", l.nodes[0], zips.importPoints)
}

// countSent returns a function that gives the most bytes that one host has sent since.
func (l *lab) countSent() (busiest func() int64) {
	var before []int64
	for _, n := range l.nodes {
		before = append(before, n.sentBytes())
	}
	return func() (most int64) {
		for i, n := range l.nodes {
			most = max(most, n.sentBytes()-before[i])
		}
		return most
	}
}
