package wanbench

import (
	"testing"
	"time"
)

// BenchmarkThinWriter has a host on 2 Mbit/s put 20 small values a second and 1 MiB every 15 s, for a minute.
// It shows how long small requests wait behind a large one, which differs between the transports.
func BenchmarkThinWriter(b *testing.B) {
	for transport, listen := range map[string]string{"tcp": "tcp/4711", "quic": "udp/4711/quic-v1"} {
		b.Run(transport, func(b *testing.B) {
			b.Setenv("TRANSNET_LISTEN", "/ip4/0.0.0.0/"+listen)
			l := newLab(b, perfectLink)
			l.startRing(l.nodes)
			data, thin := l.loadRandom(l.nodes, megabyte, 1), l.nodes[hostCount-1:]
			l.reshape(nearLink)
			thin[0].reshape(thinLink)
			l.warmUp(data, l.nodes)

			finishSmall := smallPuts(data, thin).start(b)
			large := traffic{data: data, through: thin, interval: 15 * time.Second, valueBytes: 1 << 20}.runFor(b, time.Minute)
			small := finishSmall()
			small.reportSlowest(b, "slowest-small-put-s")
			small.reportFailures(b, "failed-small-puts")
			large.reportSlowest(b, "slowest-large-put-s")
			large.reportFailures(b, "failed-large-puts")
		})
	}
}
