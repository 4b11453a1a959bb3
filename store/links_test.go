package store_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
	"github.com/trans-net/transnet/store/internal/layout"
)

// These tests run in virtual time, so their limits hold on any machine.

const longTrip = 150 * time.Millisecond

var (
	shortHaul = cluster.Link{Delay: 10 * time.Millisecond}
	longHaul  = cluster.Link{Delay: longTrip / 4}
	thin      = cluster.Link{Delay: shortHaul.Delay, BytesPerSecond: 2_000_000 / 8}
)

func (r ring) wantAtMost(what string, got, limit time.Duration) {
	r.Helper()
	r.Logf("%s: %v", what, got.Round(time.Millisecond))
	if got > limit {
		r.Errorf("%s: %v, and the limit is %v", what, got, limit)
	}
}

func TestThinHolderNeitherDelaysAFailOverNorSendsTheCopies(t *testing.T) {
	inRing(t, 5, cluster.Options{Link: shortHaul, Volatile: true}, func(r ring) {
		data := r.fill(4, 30<<20)
		nodes := r.Nodes()
		nodes[0].SetLink(thin)
		sentBefore, _ := nodes[0].Traffic()
		nodes[1].Crash()
		r.wantAtMost("until all keys are writable", r.putEverywhere(nodes[2], data, 20), 6*time.Second)

		before := r.repairedBytes()
		r.settle()
		sent, _ := nodes[0].Traffic()
		if copied := r.repairedBytes() - before; sent-sentBefore > copied/10 {
			r.Errorf("the thin node sent %d of the %d bytes that were copied", sent-sentBefore, copied)
		}
	})
}

func TestThinNewcomerFillsItsLinkAndStallsNoWrite(t *testing.T) {
	testenv.SkipUnlessLong(t)
	inRing(t, 4, cluster.Options{Link: shortHaul, Volatile: true}, func(r ring) {
		data := r.fill(4, 20<<20)
		small := r.keepPutting(data, r.Nodes(), 100*time.Millisecond, 10)
		large := r.keepPutting(data, r.Nodes(), 15*time.Second, store.MaxValueSize)
		newcomer, start := r.NewNode(), time.Now()
		newcomer.SetLink(thin)
		r.must(newcomer.Start(r.Nodes()[0]))
		r.await(10*time.Minute, func() error {
			if total, _ := r.bytes(); 5*newcomer.Process().Status().Bytes < total*4/5 {
				return errors.New("the newcomer lacks over a fifth of its share")
			}
			return nil
		})
		took := time.Since(start)
		_, received := newcomer.Traffic()
		copied := newcomer.Process().Status().RepairedBytes
		_, slowest := small.stop()
		large.stop()

		// The newcomer may own some keys for a while, and a small put can then be behind a part of one large value.
		r.wantAtMost("the slowest small put", slowest, store.MaxValueSize*time.Second/time.Duration(thin.BytesPerSecond))
		left := took.Seconds()*float64(thin.BytesPerSecond) - float64(received-copied)
		used := float64(copied) / left
		r.Logf("the copy took %v, and used %.0f%% of what the link had left", took, 100*used)
		if used < 0.8 {
			r.Error("the copy left the link idle")
		}
	})
}

func TestFenceLiftsIfCatchingUpTakesLong(t *testing.T) {
	inRing(t, 3, cluster.Options{Link: shortHaul, Volatile: true}, func(r ring) {
		r.put(r.Nodes()[0], "c", "k", "v")
		holders := r.around("c", "k")
		newcomer := r.NewNode(holders[0].Position, holders[1].Position)
		newcomer.SetLink(thin)

		// Copying ahead fails at first, which leaves more for the fence than the newcomer's link can take in a moment.
		values := map[string]string{}
		for i := range 300 {
			values[fmt.Sprint("late", i)] = strings.Repeat("v", 10_000)
		}
		r.load("c", values)
		small := r.keepPutting(dataset{[]string{"c"}, 1000}, holders, 100*time.Millisecond, 10)
		var fenced atomic.Bool
		r.SetWeather(cluster.Weather{
			Loss: 1,
			Lose: func(req *storepb.Request) bool { return req.Fetch.GetPageSize() > 0 && !fenced.Load() },
			Watch: func(_ *cluster.Node, req *storepb.Request, _ int) {
				if req.Merge != nil && req.Collection != layout.CatalogID {
					fenced.Store(true)
				}
			},
		})
		r.must(newcomer.Start(holders[0]))
		r.await(time.Minute, func() error {
			if !fenced.Load() {
				return errors.New("nothing has been copied behind a fence")
			}
			return nil
		})
		r.settle()
		_, slowest := small.stop()
		r.wantAtMost("the slowest small put", slowest, 3*time.Second)
	})
}

func TestRoundTripsOnLongLinks(t *testing.T) {
	testenv.SkipUnlessLong(t)
	inRing(t, 5, patient(longHaul), func(r ring) {
		r.SetWeather(cluster.Weather{})
		within := func(trips int, what string, work func()) {
			r.Helper()
			start := time.Now()
			work()
			r.wantAtMost(what, time.Since(start), time.Duration(trips)*longTrip+5*time.Millisecond)
		}
		for i, n := range r.Nodes() {
			name := fmt.Sprint("new", i)
			within(7, "the first put of a collection", func() { r.put(n, name, "k", "v") })
			within(2, "the next", func() { r.put(n, name, "k", "v") })
		}

		data := map[string]string{}
		var points []store.Record
		for i := range 42_000 {
			data[fmt.Sprintf("%05d", i)] = strings.Repeat("v", 120)
			if i%8 == 0 {
				points = append(points, store.Record{Key: fmt.Append(nil, i), Point: []float64{float64(i % 97), float64(i)}})
			}
		}
		r.load("keys", data)
		within(5, "a scan of one piece whose holders are unknown", func() { r.wantAll(r.around("keys", "0")[4], "keys", data) })
		_, err := r.any().Put(r.Context(), "points", points, store.WriteOptions{})
		r.must(errors.Join(err, r.any().Rebalance(r.Context(), "points"), r.any().Rebalance(r.Context(), "keys")))
		r.settle()
		for i, n := range r.Nodes() {
			within(6, "a scan of five pieces whose holders have changed", func() { r.wantAll(n, "keys", data) })
			within(4, "the next", func() { r.wantAll(n, "keys", data) })
			putPoint := func() {
				_, err := n.Process().Put(r.Context(), "points", points[i*1000:][:1], store.WriteOptions{})
				r.must(err)
			}
			putPoint()
			within(4, "a point put", putPoint)
		}
	})
}

func TestFailOverOnLongLinks(t *testing.T) {
	testenv.SkipUnlessLong(t)
	for heartbeat, limit := range map[time.Duration]time.Duration{
		time.Second:     6 * time.Second,
		5 * time.Second: 10 * time.Second,
	} {
		opts := patient(longHaul)
		opts.Heartbeat = heartbeat
		inRing(t, 5, opts, func(r ring) {
			data := r.fill(2, 10<<20)
			r.Nodes()[1].Freeze(true)
			took := r.putEverywhere(r.Nodes()[0], data, 20)
			r.wantAtMost(fmt.Sprint("until all keys are writable, at a heartbeat of ", heartbeat), took, limit)
		})
	}
}

func TestLargeRingOnLongLinksBalancesAnImportThroughADeath(t *testing.T) {
	testenv.SkipUnlessLong(t)
	const nodes, keys, batch = 200, 220_000, 2000
	opts := patient(longHaul)
	opts.Volatile = true
	inRing(t, 1, opts, func(r ring) {
		for len(r.Nodes()) < nodes {
			r.join(min(len(r.Nodes()), nodes-len(r.Nodes())))
		}
		start := time.Now()
		_, err := r.any().CreateCollection(r.Context(), "round the ring", store.Schema{Placement: store.Ring})
		r.must(err)
		r.wantAtMost("making a ring-placed collection", time.Since(start), 15*time.Second)

		data, want := dataset{[]string{"c"}, keys}, map[string]string{}
		importer := r.around("c", "k")[nodes-20]
		var killing sync.WaitGroup
		for from := 0; from < keys; from += batch {
			var records []store.Record
			for i := from; i < from+batch; i++ {
				key := data.key(i * 7919 % keys) // in no order
				want[key] = "v"
				records = append(records, store.Record{Key: []byte(key), Value: []byte("v")})
			}
			_, err := importer.Process().Put(r.Context(), "c", records, store.WriteOptions{})
			r.must(err)
			if from == 5*batch {
				killing.Go(func() { r.killDuringAMove(importer, data) })
			}
		}
		killing.Wait()
		r.Logf("imported after %v", time.Since(start))
		for i := range placesTried {
			want[data.key(i*keys/placesTried)+"+"] = "v"
		}

		r.await(15*time.Minute, func() error {
			time.Sleep(10 * time.Second)
			loads, err := importer.Process().Loads(r.Context(), "c")
			var fullest, copies int64
			for _, l := range loads {
				fullest, copies = max(fullest, l.Records), copies+l.Records
			}
			// Nodes even out what they hold, and each only with its neighbours.
			ratio := float64(fullest) * (nodes - 1) / float64(copies)
			if r.Logf("after %v the fullest node holds %.2f shares", time.Since(start), ratio); ratio > 1.5 || copies != int64(store.Copies*len(want)) {
				return fmt.Errorf("%d nodes have %d copies, and the fullest %.2f shares: %w", len(loads), copies, ratio, err)
			}
			return nil
		})
		r.Logf("balanced after %v", time.Since(start))
		r.wantAll(importer, "c", want)
	})
}

const placesTried = 100

// killDuringAMove crashes an owner that is handing its keys to others, and checks that they are soon writable.
func (r ring) killDuringAMove(through *cluster.Node, data dataset) {
	var busiest *cluster.Node
	err := cluster.Await(2*time.Minute, func() error {
		var most int64
		for _, n := range r.Nodes() {
			if backlog := n.Process().Status().BacklogBytes; backlog > most && n != through {
				busiest, most = n, backlog
			}
		}
		if busiest == nil {
			return errors.New("nothing is moving")
		}
		return nil
	})
	if err != nil {
		r.Error(err)
		return
	}
	busiest.Crash()
	r.wantAtMost("until all keys are writable", r.putEverywhere(through, data, placesTried), 10*time.Second)
}

func TestScanOverAVeryThinLinkEnds(t *testing.T) {
	testenv.SkipUnlessLong(t)
	inRing(t, 4, cluster.Options{Link: shortHaul, Volatile: true}, func(r ring) {
		values := map[string]string{}
		for i := range 20_000 {
			values[fmt.Sprintf("%05d", i)] = strings.Repeat("v", 500)
		}
		r.load("c", values)
		reader := r.around("c", "0")[3]
		reader.SetLink(cluster.Link{Delay: thin.Delay, BytesPerSecond: thin.BytesPerSecond / 3})
		var sent atomic.Int64
		r.SetWeather(cluster.Weather{Watch: func(_ *cluster.Node, req *storepb.Request, bytes int) {
			if req.Scan != nil {
				sent.Add(int64(bytes))
			}
		}})
		r.wantAll(reader, "c", values)
		if sent.Load() > 12_500_000 { // a page or two may be asked for twice as the planner moves it
			r.Errorf("%d bytes were sent for 10 MB of values", sent.Load())
		}
	})
}

// An answer that fills the reader's link makes each holder seem silent in turn.
func TestLargeValueArrivesOverAVeryThinLink(t *testing.T) {
	inRing(t, 4, cluster.Options{Link: shortHaul, Volatile: true}, func(r ring) {
		value := strings.Repeat("v", 400_000)
		r.put(r.Nodes()[0], "c", "k", value)
		reader := r.around("c", "k")[3]
		reader.SetLink(cluster.Link{Delay: thin.Delay, BytesPerSecond: thin.BytesPerSecond / 6})
		if got, err := r.get(reader, "c", "k"); err != nil || got != value {
			r.Errorf("got %d bytes, and the error %v", len(got), err)
		}
	})
}

func TestWritesWaitForASecondCopyButNotForAThird(t *testing.T) {
	inRing(t, 4, patient(shortHaul), func(r ring) {
		values := map[string]string{}
		for i := range 90 {
			values[fmt.Sprint(i)] = strings.Repeat("v", 10_000)
		}
		r.load("c", values)
		nodes := r.around("c", "0")
		nodes[3].SetLink(cluster.Link{Delay: thin.Delay, BytesPerSecond: thin.BytesPerSecond / 10})
		nodes[1].Crash()
		nodes[2].Crash()
		time.Sleep(10 * time.Second)
		r.must(nodes[1].Start(nil))
		took := r.putEverywhere(nodes[0], dataset{[]string{"c"}, 1}, 1)
		r.wantAtMost("until a write has two copies, where the third needs 30 s more", took, 12*time.Second)
	})
}

func TestNewcomerIsFilledUnderHeavyWrites(t *testing.T) {
	testenv.SkipUnlessLong(t)
	inRing(t, 3, cluster.Options{Link: longHaul, Volatile: true}, func(r ring) {
		data := r.fill(1, 4<<20)
		members := r.Nodes()
		puts := r.keepPutting(data, members, 30*time.Millisecond, 3000)
		newcomer := r.NewNode()
		newcomer.SetLink(cluster.Link{Delay: longHaul.Delay, BytesPerSecond: 150_000})
		r.must(newcomer.Start(members[0]))
		r.await(10*time.Minute, r.Settled)
		puts.stop()
	})
}

// The writes that gather while a majority is away must not keep the owner's link so full that no new term can start.
func TestWritesThatWaitDoNotFloodAThinOwner(t *testing.T) {
	inRing(t, 4, patient(longHaul), func(r ring) {
		r.put(r.Nodes()[0], "c", "k", "v")
		nodes := r.around("c", "k")
		for _, holder := range nodes[:3] {
			holder.SetLink(cluster.Link{Delay: longHaul.Delay, BytesPerSecond: 150_000})
		}
		puts := r.keepPutting(dataset{[]string{"c"}, 10_000}, nodes[3:], 60*time.Millisecond, 3000)
		time.Sleep(5 * time.Second)
		for _, frozen := range []bool{true, false} {
			nodes[1].Freeze(frozen)
			nodes[2].Freeze(frozen)
			time.Sleep(2 * time.Second)
		}
		time.Sleep(23 * time.Second)
		_, slowest := puts.stop()
		r.wantAtMost("the slowest put", slowest, 17*time.Second)
	})
}
