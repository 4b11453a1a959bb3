package node_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

func TestLookupsEndAtTheTrueOwner(t *testing.T) {
	size := 200
	if !testenv.Long() {
		size = 40
	}
	nw := startNetwork(t, testnet.Options{Nodes: size, InMemory: true, Config: node.Config{NoOwnerCache: true, Heartbeat: 2 * time.Second}})
	const lookups = 2000
	for _, rule := range []node.Rule{node.Hybrid, node.Greedy} {
		random, hops := rand.New(rand.NewPCG(1, 2)), 0
		for range lookups {
			asker := nw.Nodes[random.IntN(size)]
			target := node.Position(random.Uint64N(asker.Space().Size()))
			route, err := asker.LookupPosition(t.Context(), target, rule)
			noError(t, err)
			if want := nw.Owner(target).ID(); route.Owner.ID != want || route.Path[0].ID != asker.ID() || route.Hops != len(route.Path)-1 {
				t.Fatalf("%v took %+v, and the owner is %s", rule, route, want)
			}
			hops += route.Hops
		}
		mean := float64(hops) / lookups
		t.Logf("%v: %.3f hops on %d nodes", rule, mean, size)
		if rule == node.Hybrid && mean > 1.9 {
			t.Errorf("hybrid took %.3f hops", mean)
		}
	}
}

func TestOptionsReachTheStore(t *testing.T) {
	nw := startNetwork(t, testnet.Options{Nodes: 3, InMemory: true})
	n, ctx := nw.Nodes[0], patient(t)
	for _, key := range []string{"a", "b", "c"} {
		must(n.Put(ctx, "c", []byte(key), []byte("v"), node.TTL(time.Hour), node.At(1, 2)))
	}
	_, err := n.Put(ctx, "c", []byte("d"), nil, node.At(1, 2), node.MinCopies(4))
	if err == nil {
		t.Error("three nodes acknowledged four copies")
	}

	var stats node.Stats
	scan := n.Range(ctx, "c", node.Span{}, node.Limit(2), node.KeysOnly(), node.WithStats(&stats))
	for range 2 { // a sequence can be used again
		var keys []string
		for r, err := range scan {
			noError(t, err)
			keys = append(keys, string(r.Key)+string(r.Value))
		}
		if !slices.Equal(keys, []string{"a", "b"}) || len(stats.Visited) != 1 {
			t.Errorf("the scan gave %q with %+v", keys, stats)
		}
	}
	for r, err := range n.Box(ctx, "c", []float64{0, 0}, []float64{1, 2}) {
		if err != nil || !slices.Equal(r.Point, []float64{1, 2}) {
			t.Errorf("the box gave %+v, %v", r, err)
		}
		break
	}
	if r := must(n.Get(ctx, "c", []byte("a"))); time.Until(r.Expires) < 50*time.Minute {
		t.Errorf("the record expires at %v", r.Expires)
	}
	var errs []error
	for _, err := range n.Range(ctx, "unknown", node.Span{}) {
		errs = append(errs, err)
	}
	wantError(t, errors.Join(errs...), node.ErrUnknownCollection, "")
	_, err = n.LookupPosition(ctx, node.Position(n.Space().Size()), node.Hybrid)
	wantError(t, err, node.ErrInvalid, "outside")
}

func TestMetrics(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	first := start(t, node.Config{})
	n := start(t, node.Config{Metrics: registry, Bootstrap: through(first)})
	put(t, n, "k", "v")
	wantValue(t, n, "k", "v")

	totals := make(map[string]float64)
	for _, family := range must(registry.Gather()) {
		for _, m := range family.Metric {
			totals[family.GetName()] += m.GetGauge().GetValue() + m.GetCounter().GetValue() + float64(m.GetHistogram().GetSampleCount())
		}
	}
	for name, want := range map[string]float64{
		"transnet_operation_seconds": 2, "transnet_hops": 1, "transnet_table_peers": 1, "transnet_storage_records": 1, "transnet_ready": 1,
	} {
		if totals[name] != want {
			t.Errorf("%s is %v, want %v", name, totals[name], want)
		}
	}
	if totals["transnet_frames_sent_total"] == 0 || totals["libp2p_swarm_connections_opened_total"] == 0 {
		t.Errorf("traffic is missing from %v", totals)
	}

	_, err := launch(t, node.Config{Metrics: registry})
	wantError(t, err, node.ErrInvalid, "share a registry")
	noError(t, n.Close())
	start(t, node.Config{Metrics: registry})
}

func TestCloseDuringATransfer(t *testing.T) {
	nw := startNetwork(t, testnet.Options{Nodes: 3})
	n, ctx := nw.Nodes[1], patient(t)
	put(t, n, "k", "v")
	value := make([]byte, node.MaxValueSize)
	var callers sync.WaitGroup
	for i := range 4 {
		callers.Go(func() {
			for j := range 200 {
				if _, err := n.Put(ctx, "c", fmt.Appendf(nil, "%d/%d", i, j%4), value); err != nil {
					return
				}
			}
		})
	}
	eventually(t, "data flows", func() bool { return n.Status().Traffic.BytesSent > 4*node.MaxValueSize })
	for range 2 {
		callers.Go(func() { _ = n.Close() })
	}
	callers.Wait()
	noError(t, ctx.Err())
	<-n.Done()

	_, err := n.Get(ctx, "c", []byte("k"))
	wantError(t, err, node.ErrClosed, "")
	wantError(t, n.Leave(ctx), node.ErrClosed, "")
	for _, err := range n.SetAside("c") {
		wantError(t, err, node.ErrClosed, "")
	}
	if s := n.Status(); s.Ready || !strings.Contains(s.Reason, "stopped") || len(n.Doctor(ctx)) == 0 {
		t.Errorf("a closed node says %+v", s)
	}
	wantValue(t, nw.Nodes[0], "k", "v")
}

func TestCloseEndsCallsThatWaitForAJoin(t *testing.T) {
	n := must(launch(t, node.Config{Bootstrap: nobody(t)}))
	brief, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	_, err := n.Get(brief, "c", []byte("k"))
	wantError(t, err, node.ErrUnavailable, "not ready")

	waited := make(chan error)
	go func() { waited <- n.WaitReady(patient(t)) }()
	noError(t, n.Close())
	wantError(t, <-waited, node.ErrClosed, "")
}
