package node_test

import (
	"bytes"
	"fmt"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

// BenchmarkInvitedBesideOpen reports an invited network's rate as a share of an open one's.
// The two take turns in short bursts, so that the machine's noise falls on both alike.
func BenchmarkInvitedBesideOpen(b *testing.B) {
	// With three members each holds every key, so chance positions on the ring favour neither network.
	const members, callers, burst = node.Copies, 16, 50
	authority := must(node.NewAuthority())
	open := startNetwork(b, testnet.Options{Nodes: members + 1, Configure: func(i int, cfg *node.Config) error {
		cfg.Client = i == members
		return nil
	}})
	invited := startNetwork(b, testnet.Options{Nodes: members + 1, Configure: func(i int, cfg *node.Config) (err error) {
		terms := node.Terms{Name: strconv.Itoa(i)}
		if i == members {
			terms.Role, terms.Collections = node.RoleWriter, []string{"a", "b", "c"}
		}
		cfg.Open, cfg.Found = false, i == 0
		cfg.Invitation, err = authority.Invite(terms)
		return err
	}})
	value := make([]byte, 256)
	for _, operation := range []struct {
		name string
		do   func(*node.Node, []byte) error
	}{
		{"put", func(n *node.Node, key []byte) error { return errorOf(n.Put(b.Context(), "c", key, value)) }},
		{"get", func(n *node.Node, key []byte) error { return errorOf(n.Get(b.Context(), "c", key)) }},
	} {
		timeBurst := func(nw *testnet.Network) time.Duration {
			var calling errgroup.Group
			began := time.Now()
			for caller := range callers {
				calling.Go(func() (err error) {
					for i := 0; i < burst && err == nil; i++ {
						err = operation.do(nw.Nodes[members], fmt.Append(nil, caller, i))
					}
					return err
				})
			}
			noError(b, calling.Wait())
			return time.Since(began)
		}
		timeBurst(open)
		timeBurst(invited)
		b.Run(operation.name, func(b *testing.B) {
			var inOpen, inInvited time.Duration
			for b.Loop() {
				inOpen += timeBurst(open)
				inInvited += timeBurst(invited) + timeBurst(invited)
				inOpen += timeBurst(open)
			}
			b.ReportMetric(float64(inOpen)/float64(inInvited), "invited/open")
			b.ReportMetric(float64(b.N*2*callers*burst)/inOpen.Seconds(), "open-ops/s")
		})
	}
}

// BenchmarkFirstScanAfterExpiry reports how many times as long a scan takes just after 100,000 keys have expired
// as it did while they were there.
func BenchmarkFirstScanAfterExpiry(b *testing.B) {
	const count = 100_000
	client, _ := withTwoClients(b, testnet.Options{})
	var before, after time.Duration
	for round := 0; b.Loop(); round++ {
		name, expires := fmt.Sprint("c", round), time.Now().Add(15*time.Second)
		records := make([]node.Record, count)
		for i := range records {
			records[i] = node.Record{Key: fmt.Appendf(nil, "%07d", i), Value: make([]byte, 64), Expires: expires}
		}
		must(client.PutBatch(b.Context(), name, records))
		noError(b, client.Rebalance(b.Context(), name))
		scan := func(want int) time.Duration {
			began := time.Now()
			for _, err := range client.Range(b.Context(), name, node.Span{}) {
				noError(b, err)
				want--
			}
			if want != 0 {
				b.Fatalf("the scan is short of %d records", want)
			}
			return time.Since(began)
		}
		before += scan(count)
		time.Sleep(time.Until(expires) + 10*time.Millisecond)
		after += scan(0)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(after.Seconds()/float64(b.N), "after-s")
	b.ReportMetric(float64(after)/float64(before), "after/before")
}

// BenchmarkFirstKeyBehindDeadOnes reports how many times as long a client takes to read the first key of a range
// behind 200,000 that are gone as it does with none in the way.
func BenchmarkFirstKeyBehindDeadOnes(b *testing.B) {
	const dead, live = 200_000, 1000
	client, _ := withTwoClients(b, testnet.Options{})
	ctx := b.Context()
	key := func(i int) []byte { return fmt.Appendf(nil, "%07d", i) }
	fill := func(collection string, from, to int, opts ...node.WriteOption) {
		var records []node.Record
		for i := from; i < to; i++ {
			records = append(records, node.Record{Key: key(i), Value: make([]byte, 64)})
		}
		must(client.PutBatch(ctx, collection, records, opts...))
	}
	first := func(collection string) []byte {
		for record, err := range client.Range(ctx, collection, node.Span{}, node.Limit(1)) {
			return must(record, err).Key
		}
		return nil
	}
	fill("expired", 0, dead, node.TTL(time.Second))
	fill("deleted", 0, dead)
	must(client.DeleteSpan(ctx, "deleted", node.Span{To: key(dead)}))
	for _, collection := range []string{"clear", "expired", "deleted"} {
		fill(collection, dead, dead+live)
		noError(b, client.Rebalance(ctx, collection))
		eventually(b, "the keys are gone", func() bool { return bytes.Equal(first(collection), key(dead)) })
	}
	for _, collection := range []string{"expired", "deleted"} {
		b.Run(collection, func(b *testing.B) {
			var inClear, behind time.Duration
			for b.Loop() {
				began := time.Now()
				first("clear")
				between := time.Now()
				first(collection)
				inClear, behind = inClear+between.Sub(began), behind+time.Since(between)
			}
			b.ReportMetric(float64(behind)/float64(inClear), "behind/clear")
		})
	}
}
