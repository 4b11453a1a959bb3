package wanbench

import (
	"net/http"
	"testing"
	"time"
)

// BenchmarkFarMember moves one of five members from 20 ms to 600 ms away from the others. After a minute of puts these take
// turns at 1,000 puts and as many gets of other keys, all over 20 collections.
// It reports how many take over 300 ms, and what is copied from the
// change until a minute after the member is near again.
func BenchmarkFarMember(b *testing.B) {
	const requests, slow = 1000, 300 * time.Millisecond
	near := between(20*time.Millisecond, 0)
	l := newLab(b, near)
	l.startRing(l.nodes)
	data := l.loadRandom(l.nodes, 20*megabyte, 20)
	l.awaitQuiet(plannerQuiet, recoveryLimit)
	far, before := l.nodes[hostCount-1], l.mustSurvey(l.nodes).repairedBytes()
	others := l.without(far)
	far.reshape(shape{delay: 300*time.Millisecond - near.delay})
	smallPuts(data, others).runFor(b, time.Minute)

	var slowPuts, slowGets float64
	for i := range requests {
		through := others[i/len(data.collections)%len(others)]
		w := data.writeAt(i, float64(i)/requests, incompressible(smallValueBytes))
		start := time.Now()
		noError(b, through.put(b.Context(), w))
		if time.Since(start) > slow {
			slowPuts++
		}
		start = time.Now()
		key, collection := data.keys[i%len(data.keys)], data.collections[(i+7)%len(data.collections)]
		_, err := through.call(b.Context(), http.MethodGet, "/v1/keys/"+key+"?collection="+collection, nil)
		if noError(b, err); time.Since(start) > slow {
			slowGets++
		}
	}
	far.reshape(near)
	time.Sleep(time.Minute)
	b.ReportMetric(100*slowPuts/requests, "%-slow-puts")
	b.ReportMetric(100*slowGets/requests, "%-slow-gets")
	b.ReportMetric(float64(l.mustSurvey(l.nodes).repairedBytes()-before)/megabyte, "repaired-MB")
}
