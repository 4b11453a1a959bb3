package wanbench

import (
	"testing"
	"time"
)

const (
	// plannerQuiet outlasts the time that a planner takes to notice a change and act on it.
	plannerQuiet  = 35 * time.Second
	recoveryLimit = 3 * time.Minute
)

// ringWithAbsentee holds 30 MB at 40 ms round trips, in collections that are each large enough for all five nodes.
func ringWithAbsentee(b *testing.B) (l *lab, data dataset, absentee *node) {
	l = newLab(b, perfectLink)
	l.startRing(l.nodes)
	data = l.loadRandom(l.nodes, 30*megabyte, 4)
	l.reshape(nearLink)
	l.warmUp(data, l.nodes)
	return l, data, l.nodes[hostCount-1]
}

// BenchmarkFlakyLink takes a member's link down for 6 s in every 30, three times, while the others put 10 kB a second.
// It compares what all nodes repair with what was written during the outages, and with what the member holds.
func BenchmarkFlakyLink(b *testing.B) {
	const (
		cycles = 3
		outage = 6 * time.Second
		period = 30 * time.Second
	)
	l, data, flaky := ringWithAbsentee(b)
	share := l.mustSurvey([]*node{flaky})[0].Bytes
	before := l.mustSurvey(l.nodes).repairedBytes()

	light := traffic{data: data, through: l.without(flaky), interval: 100 * time.Millisecond, valueBytes: 1000}
	finish := light.start(b)
	var outages []time.Time
	for range cycles {
		outages = append(outages, time.Now())
		flaky.reshape(downLink)
		time.Sleep(outage)
		flaky.reshape(nearLink)
		time.Sleep(period - outage)
	}
	puts := finish()
	l.awaitQuiet(plannerQuiet-(period-outage), recoveryLimit)

	missed := 0.0
	for _, start := range outages {
		missed += puts.bytesDuring(start, start.Add(outage))
	}
	repaired := float64(l.mustSurvey(l.nodes).repairedBytes() - before)
	b.ReportMetric(repaired/megabyte, "repaired-MB")
	b.ReportMetric(missed/megabyte, "outage-writes-MB")
	b.ReportMetric(repaired/missed, "repaired/outage-writes")
	b.ReportMetric(repaired/float64(share), "repaired/share")
	puts.reportSlowest(b, "slowest-put-s")
	puts.reportFailures(b, "failed-puts")
}

// BenchmarkReboot stops a member cleanly and starts it again 20 s later, with no writes.
// It compares what all nodes repair with what the member held.
func BenchmarkReboot(b *testing.B) {
	l, _, rebooted := ringWithAbsentee(b)
	share := l.mustSurvey([]*node{rebooted})[0].Bytes
	// The counter of the rebooted node starts again from zero.
	before := l.mustSurvey(l.without(rebooted)).repairedBytes()

	rebooted.stop()
	time.Sleep(20 * time.Second)
	restart := time.Now()
	l.join(rebooted)
	settled := l.awaitQuiet(plannerQuiet, recoveryLimit)

	repaired := float64(l.mustSurvey(l.nodes).repairedBytes() - before)
	b.ReportMetric(repaired/megabyte, "repaired-MB")
	b.ReportMetric(repaired/float64(share), "repaired/share")
	b.ReportMetric(settled.Sub(restart).Seconds(), "settled-s")
}
