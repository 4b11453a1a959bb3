package natlab

import (
	"encoding/json"
	"slices"
	"testing"
	"time"
)

// BenchmarkIdlePackets measures what the nodes of an idle ring of 20 put on the wire, Ethernet headers included.
func BenchmarkIdlePackets(b *testing.B) {
	requireLab(b)
	binary := release(b)
	for name, flags := range map[string][]string{"default": nil, "TCP": {"--listen", "/ip4/0.0.0.0/tcp/4711"}} {
		b.Run(name, func(b *testing.B) {
			internet := newInternet(b)
			nodes := []*process{internet.public(70).run(binary, flags...)}
			for host := 71; host < 90; host++ {
				nodes = append(nodes, internet.public(host).run(binary, append(nodes[0].via(nodes[0].ip), flags...)...))
			}
			within(b, time.Minute, "one ring", func() error { return oneRing(nodes...) })
			time.Sleep(30 * time.Second) // for the spare streams and connections of the joins to close

			before := sentBytes(nodes)
			for b.Loop() {
				time.Sleep(time.Minute)
			}
			rates, sum := sentBytes(nodes), 0.0
			for i := range rates {
				rates[i] = (rates[i] - before[i]) / b.Elapsed().Seconds()
				sum += rates[i]
			}
			b.ReportMetric(sum/float64(len(rates)), "mean-B/s")
			b.ReportMetric(slices.Max(rates), "busiest-B/s")
		})
	}
}

func sentBytes(nodes []*process) (sent []float64) {
	for _, p := range nodes {
		out, err := p.command("ip", "-json", "-stats", "link", "show", "wan").Output()
		noError(p.t, err)
		var links []struct {
			Stats64 struct{ TX struct{ Bytes float64 } }
		}
		noError(p.t, json.Unmarshal(out, &links))
		sent = append(sent, links[0].Stats64.TX.Bytes)
	}
	return sent
}
