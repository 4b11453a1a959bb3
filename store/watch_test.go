package store_test

import (
	"context"
	"fmt"
	"iter"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/storetest"
)

type events = iter.Seq2[store.Event, error]

func (r ring) watchSpan(n *cluster.Node, name string, span store.Span) *mirror {
	return r.mirror(func(ctx context.Context) events { return n.Process().Watch(ctx, name, span) })
}

func (r ring) wantMirrored(m *mirror, name string) {
	r.Helper()
	r.await(time.Minute, func() error {
		records, err := collect(r.any().Range(r.Context(), name, store.Span{}, store.ReadOptions{}))
		r.must(err)
		return m.shows(records)
	})
}

func TestWatchShowsWhatIsThereAndThenChanges(t *testing.T) {
	for kind, schema := range map[string]store.Schema{"strict": {}, "available": {Available: true}} {
		for _, size := range []int{1, 4} {
			t.Run(fmt.Sprint(kind, size), func(t *testing.T) {
				inRing(t, size, cluster.Options{}, func(r ring) {
					r.create("c", schema)
					nodes := r.around("c", "a")
					n, last := nodes[0], nodes[size-1]
					empty := r.watchSpan(last, "c", store.Span{Prefix: []byte("z")})
					r.put(n, "c", "a1", "1")
					r.put(n, "c", "b", "outside")
					m := r.watchSpan(last, "c", store.Span{Prefix: []byte("a")})
					key := r.mirror(func(ctx context.Context) events { return n.Process().WatchKey(ctx, "c", []byte("a")) })
					r.wantEvents(m, "put a1=1", "synced")

					r.put(n, "c", "a", "2")
					r.wantEvents(m, "put a=2")
					r.del(n, "c", "a1")
					r.del(n, "c", "a9")
					r.del(n, "c", "b")
					r.wantEvents(m, "delete a1")
					_, err := put(r.T, n, "c", "a", "3", store.WriteOptions{TTL: 1200 * time.Millisecond})
					r.must(err)
					r.wantEvents(m, "put a=3")
					r.wantEvents(m, "delete a")
					time.Sleep(5 * time.Minute)
					r.wantEvents(m)
					r.wantEvents(key, "synced", "put a=2", "put a=3", "delete a")
					r.wantEvents(empty, "synced")
				})
			})
		}
	}
}

func TestWatchFollowsItsKeysWithoutRepeats(t *testing.T) {
	inRing(t, 5, cluster.Options{}, func(r ring) {
		nodes := r.around("c", "a")
		r.load("c", map[string]string{"a": "1", "m": "1", "z": "1"})
		m := r.watchSpan(nodes[4], "c", store.Span{})
		r.wantEvents(m, "put a=1", "put m=1", "put z=1", "synced")
		for i := range 30 {
			pieces := []layout.Piece{{Position: nodes[i%4].Position}, {From: fmt.Sprint("b", 99-i), Position: nodes[(i+1)%4].Position}}
			r.must(r.any().ImposeLayout(r.Context(), "c", false, pieces))
			time.Sleep(3 * time.Second)
		}
		r.join(3)
		r.wantEvents(m)

		owner := r.around("c", "a")[0]
		if owner == nodes[4] {
			r.Fatal("the watcher's own node has come to own the key")
		}
		owner.Crash()
		r.del(nodes[4], "c", "a")
		r.put(nodes[4], "c", "z", "2")
		r.wantMirrored(m, "c")
		if log := changesIn(m.takeLog()); !slices.Equal(log, []string{"delete a", "put z=2"}) {
			r.Fatalf("the death of an owner gave %q", log)
		}
	})
}

// changesIn returns the puts and deletes of a log, sorted. A quick fail-over may or may not show as stale.
func changesIn(log []string) []string {
	return slices.DeleteFunc(slices.Sorted(slices.Values(log)), func(e string) bool { return e == "stale" || e == "synced" })
}

func TestWatchIsNeverSilentlyDead(t *testing.T) {
	for name, c := range map[string]struct{ watcher, cutOff int }{
		"the owner is cut off":              {3, 0},
		"the watcher is cut off":            {3, 3},
		"the watcher is a holder, cut off":  {1, 1},
		"the watcher is the owner, cut off": {0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			inRing(t, 5, cluster.Options{}, func(r ring) {
				r.create("c", store.Schema{})
				nodes := r.around("c", "k")
				m := r.watchSpan(nodes[c.watcher], "c", store.Span{})
				r.wantEvents(m, "synced")
				r.split(nodes[c.cutOff : c.cutOff+1])
				r.put(nodes[4], "c", "k", "meanwhile")
				if c.watcher == c.cutOff {
					r.awaitStatus(m, 9*time.Second, store.EventStale)
				} else {
					r.await(9*time.Second, func() error {
						return m.shows(storetest.Must(collect(nodes[4].Process().Range(r.Context(), "c", store.Span{}, store.ReadOptions{}))))
					})
				}
				time.Sleep(time.Minute)
				if status, _ := m.state(); (status == store.EventStale) != (c.watcher == c.cutOff) {
					r.Errorf("after a minute the watch is %q", status)
				}
				r.Cut(nil)
				r.settle()
				r.wantMirrored(m, "c")
				if log := changesIn(m.takeLog()); !slices.Equal(log, []string{"put k=meanwhile"}) {
					r.Fatalf("the events were %q", log)
				}
			})
		})
	}
}

func TestBoxWatchTellsOnlyItsOwnFence(t *testing.T) {
	for _, schema := range []store.Schema{{Geo: true}, {Geo: true, Placement: store.Ring}} {
		inRing(t, 4, cluster.Options{}, func(r ring) {
			r.create("vans", schema)
			p := r.any()
			move := func(value string, latitude, longitude float64, ttl time.Duration) {
				van := store.Record{Key: []byte("van"), Value: []byte(value), Point: []float64{latitude, longitude}}
				_, err := p.Put(r.Context(), "vans", []store.Record{van}, store.WriteOptions{TTL: ttl})
				r.must(err)
			}
			fence := func(low, high []float64) *mirror {
				return r.mirror(func(ctx context.Context) events { return p.WatchBox(ctx, "vans", low, high) })
			}
			move("parked", 5, 5, 0)
			near := fence([]float64{0, 0}, []float64{10, 10})
			across := fence([]float64{math.Inf(-1), 170}, []float64{0, -170})
			never := fence([]float64{50, 50}, []float64{60, 60})
			r.wantEvents(near, "put van=parked", "synced")
			move("parked", 6, 6, 0)
			r.wantEvents(near, "put van=parked")
			move("far", -20, 179, 0)
			r.wantEvents(near, "delete van")
			move("last", -20, -179, time.Second)
			time.Sleep(time.Minute)
			r.wantEvents(across, "synced", "put van=far", "put van=last", "delete van")
			r.wantEvents(near)
			r.wantEvents(never, "synced")
		})
	}
}

func TestSlowWatcherSkipsStatesAndHoldsUpNoWriter(t *testing.T) {
	inRing(t, 3, cluster.Options{Volatile: true}, func(r ring) {
		nodes := r.around("c", "k")
		r.load("c", map[string]string{"gone": "v", "kept": "v"})
		resume := make(chan struct{})
		m := r.mirror(func(ctx context.Context) events {
			return func(yield func(store.Event, error) bool) {
				for e, err := range nodes[2].Process().Watch(ctx, "c", store.Span{}) {
					if e.Kind == store.EventSynced {
						<-resume
					}
					if !yield(e, err) {
						return
					}
				}
			}
		})
		r.wantEvents(m, "put gone=v", "put kept=v")
		data := map[string]string{} // more than a subscription keeps the keys of
		for round := range 2 {
			for i := range 2000 {
				data[fmt.Sprint(strings.Repeat("k", 1000), i)] = fmt.Sprint(round)
			}
			r.load("c", data)
		}
		r.del(nodes[0], "c", "gone")
		close(resume)
		r.wantMirrored(m, "c")
		if events := len(m.takeLog()); events < len(data) || events > len(data)*11/10 {
			r.Fatalf("%d keys gave %d events", len(data), events)
		}
	})
}

func TestWatchLosesNothingWithItsAnswers(t *testing.T) {
	inRing(t, 4, cluster.Options{}, func(r ring) {
		nodes := r.around("c", "k")
		r.put(nodes[0], "c", "k", "v")
		m := r.watchSpan(nodes[3], "c", store.Span{})
		polls := func(req *storepb.Request) bool { return req.Watch != nil }
		r.SetWeather(cluster.Weather{MaxDelay: 20 * time.Millisecond, Loss: 0.3, Lose: polls})
		for i := range 300 {
			r.put(nodes[0], "c", fmt.Sprint(i%100), strings.Repeat(fmt.Sprint(i), 5000))
			r.del(nodes[0], "c", fmt.Sprint(i*7%100))
		}
		r.wantMirrored(m, "c")
	})
}

func TestWatchesPastTheLimitAreRefused(t *testing.T) {
	inRing(t, 3, cluster.Options{Volatile: true}, func(r ring) {
		nodes := r.around("c", "k")
		r.put(nodes[0], "c", "k", "v")
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		open := func(context.Context) events { return nodes[1].Process().Watch(ctx, "c", store.Span{}) }
		var all []*mirror
		for range store.MaxWatches {
			all = append(all, r.mirror(open))
		}
		time.Sleep(time.Second)
		extra := r.mirror(open)
		r.wantEvents(extra)
		_, err := extra.state()
		r.wantError(err, store.ErrInvalid)

		var requests atomic.Int64
		r.SetWeather(cluster.Weather{Watch: func(*cluster.Node, *storepb.Request, int) { requests.Add(1) }})
		time.Sleep(10 * time.Second)
		if sent := requests.Load(); sent > 100 {
			r.Errorf("idle watches sent %d requests in 10 s", sent)
		}
		r.put(nodes[2], "c", "k", "w")
		r.wantEvents(all[len(all)-1], "put k=v", "synced", "put k=w")
		cancel()
		time.Sleep(time.Second)
		r.wantEvents(r.watchSpan(nodes[1], "c", store.Span{}), "put k=w", "synced")
	})
}

func TestBadWatchesAreRefused(t *testing.T) {
	inRing(t, 1, cluster.Options{}, func(r ring) {
		r.create("plain", store.Schema{})
		r.create("points", store.Schema{Dims: 1})
		p, ctx := r.any(), r.Context()
		for _, c := range []struct {
			events events
			want   error
		}{
			{p.Watch(ctx, "none", store.Span{}), store.ErrUnknownCollection},
			{p.Watch(ctx, "plain", store.Span{From: []byte("b"), To: []byte("a")}), store.ErrInvalid},
			{p.WatchKey(ctx, "plain", nil), store.ErrInvalid},
			{p.WatchBox(ctx, "plain", nil, nil), store.ErrInvalid},
			{p.WatchBox(ctx, "points", nil, nil), store.ErrInvalid},
			{p.WatchBox(ctx, "points", []float64{1}, []float64{0}), store.ErrInvalid},
		} {
			_, err := new(mirror).follow(c.events)
			r.wantError(err, c.want)
		}
		nothing := store.Span{From: []byte("a"), To: []byte("a")}
		r.wantEvents(r.watchSpan(r.Nodes()[0], "plain", nothing), "synced")
	})
}
