package node_test

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/overlay"
)

// withTwoClients returns three members, and after them a client to write through and one to watch through.
func withTwoClients(b *testing.B, opts testnet.Options) (writer, watcher *node.Node) {
	opts.Nodes = node.Copies + 2
	opts.Configure = func(i int, cfg *node.Config) error {
		cfg.Client, cfg.DataDir = i >= node.Copies, b.TempDir()
		return nil
	}
	nw := startNetwork(b, opts)
	return nw.Nodes[node.Copies], nw.Nodes[node.Copies+1]
}

// BenchmarkWatchDelay reports how long after a write's acknowledgement its event comes, in round trips:
// the time of a get through the watcher's node. Below 0 the event is first.
func BenchmarkWatchDelay(b *testing.B) {
	for name, opts := range map[string]testnet.Options{
		"loopback": {},
		"20ms":     {InMemory: true, RoundTrip: func(_, _ overlay.ID) time.Duration { return 20 * time.Millisecond }},
	} {
		b.Run(name, func(b *testing.B) {
			writer, watcher := withTwoClients(b, opts)
			ctx, key := b.Context(), []byte("k")
			must(writer.Put(ctx, "c", key, nil))
			arrived := make(chan time.Time, 1)
			go func() {
				for e, err := range watcher.WatchKey(ctx, "c", key) {
					if err == nil && (len(e.Value) > 0 || e.Kind == node.EventSynced) {
						arrived <- time.Now()
					}
				}
			}()
			<-arrived // the watch has begun
			var delays, trips []time.Duration
			for i := 0; b.Loop(); i++ {
				must(writer.Put(ctx, "c", key, fmt.Append(nil, i)))
				acknowledged := time.Now()
				delays = append(delays, (<-arrived).Sub(acknowledged))
				began := time.Now()
				must(watcher.Get(ctx, "c", key))
				trips = append(trips, time.Since(began))
			}
			slices.Sort(delays)
			slices.Sort(trips)
			trip := float64(trips[len(trips)/2])
			b.ReportMetric(float64(delays[len(delays)/2])/trip, "median-trips")
			b.ReportMetric(float64(delays[len(delays)*99/100])/trip, "p99-trips")
		})
	}
}

// BenchmarkPutsBesideIdleWatches reports the rate of puts beside 1,000 watches that none of them concerns, as a
// share of the rate without. One network takes turns with and without them.
func BenchmarkPutsBesideIdleWatches(b *testing.B) {
	const watches, turn = 1000, 500 * time.Millisecond
	writer, watcher := withTwoClients(b, testnet.Options{})
	for _, kind := range []struct {
		name  string
		at    []node.WriteOption
		watch func(ctx context.Context, i int) iter.Seq2[node.Event, error]
	}{
		{"spans", nil, func(ctx context.Context, i int) iter.Seq2[node.Event, error] {
			return watcher.Watch(ctx, "spans", node.Span{Prefix: fmt.Appendf(nil, "%03d/idle", i)})
		}},
		{"boxes", []node.WriteOption{node.At(500, 0.5)}, func(ctx context.Context, i int) iter.Seq2[node.Event, error] {
			return watcher.WatchBox(ctx, "boxes", []float64{float64(i), 1}, []float64{float64(i + 1), 2})
		}},
	} {
		for _, callers := range []int{1, 16} {
			count := func() int { return putsWithin(b, turn, callers, writer, kind.name, kind.at) }
			b.Run(fmt.Sprint(kind.name, "/callers=", callers), func(b *testing.B) {
				count()
				var with, without int
				for b.Loop() {
					without += count()
					stop := openWatches(b, watches, kind.watch)
					count() // the work of opening them, like that of closing them, is left out
					with += count() + count()
					stop()
					count()
					without += count()
				}
				b.ReportMetric(float64(with)/float64(without), "with/without")
				b.ReportMetric(float64(without)/(float64(2*b.N)*turn.Seconds()), "puts/s")
			})
		}
	}
}

// openWatches returns when all are synced.
func openWatches(b *testing.B, count int, open func(context.Context, int) iter.Seq2[node.Event, error]) (stop func()) {
	ctx, cancel := context.WithCancel(b.Context())
	var running, syncing sync.WaitGroup
	syncing.Add(count)
	for i := range count {
		running.Go(func() {
			synced := sync.OnceFunc(syncing.Done)
			defer synced()
			for e, err := range open(ctx, i) {
				if e.Kind == node.EventSynced {
					synced()
				} else if ctx.Err() == nil && e.Kind != node.EventStale {
					b.Errorf("an idle watch had %v, %v", e, err)
				}
			}
		})
	}
	syncing.Wait()
	return func() {
		cancel()
		running.Wait()
	}
}

func putsWithin(b *testing.B, limit time.Duration, callers int, n *node.Node, name string, opts []node.WriteOption) (total int) {
	counts, value, end := make([]int, callers), make([]byte, 256), time.Now().Add(limit)
	var calling errgroup.Group
	for caller := range callers {
		calling.Go(func() (err error) {
			for ; time.Now().Before(end) && err == nil; counts[caller]++ {
				_, err = n.Put(b.Context(), name, fmt.Appendf(nil, "%03d/busy", (caller*61+counts[caller])%500*2), value, opts...)
			}
			return err
		})
	}
	noError(b, calling.Wait())
	for _, count := range counts {
		total += count
	}
	return total
}
