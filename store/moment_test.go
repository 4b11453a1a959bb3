package store_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/cluster"
	"github.com/trans-net/transnet/store/internal/layout"
)

func (r ring) park(id string, x float64, size int) {
	r.Helper()
	_, err := r.any().Put(r.Context(), "vans", []store.Record{{Key: []byte(id), Value: make([]byte, size), Point: []float64{x}}}, store.WriteOptions{})
	r.must(err)
}

// cutIndex gives the points from each of some places on a piece of their own.
func (r ring) cutIndex(places ...float64) {
	r.Helper()
	pieces := []layout.Piece{{}}
	for i, x := range places {
		pieces = append(pieces, layout.Piece{From: string(point.Append(nil, []float64{x})), Position: r.Nodes()[i+1].Position})
	}
	r.must(r.any().ImposeLayout(r.Context(), "vans", true, pieces))
	r.settle()
}

func TestABoxListsMovingPointsOnce(t *testing.T) {
	for name, c := range map[string]struct {
		cuts []float64
		wait time.Duration // after the moves
	}{
		"on one owner":           {},
		"on several":             {cuts: []float64{30, 60}},
		"for longer than purges": {cuts: []float64{50}, wait: 4 * time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			inRing(t, 4, cluster.Options{Volatile: true}, func(r ring) {
				var want []string
				for i := range 9 { // each fills half a page
					want = append(want, fmt.Sprint(i))
					r.park(want[i], float64(10*i+10), 260<<10)
				}
				if c.cuts != nil {
					r.cutIndex(c.cuts...)
				}
				var got []string
				for van, err := range r.Nodes()[1].Process().Box(r.Context(), "vans", []float64{0}, []float64{100}, store.ReadOptions{}) {
					r.must(err)
					if got = append(got, string(van.Key)); len(got) == 1 {
						r.park("0", 95, 1)
						r.park("8", 1, 1)
						r.park("7", 200, 1) // which has left
						time.Sleep(c.wait)
					}
				}
				if slices.Sort(got); !slices.Equal(got, slices.Delete(want, 7, 8)) {
					r.Errorf("the box has %q", got)
				}
			})
		})
	}
}

func TestNearestOmitsNoPointThatMovesBehindIt(t *testing.T) {
	inRing(t, 4, cluster.Options{Volatile: true}, func(r ring) {
		for i, x := range []float64{10, 40, 60, 90} {
			r.park(fmt.Sprint(i), x, 1)
		}
		r.cutIndex(50)
		// The moves come between the pages of the two pieces.
		r.SetWeather(cluster.Weather{Loss: 1, Lose: func(req *storepb.Request) bool {
			return len(req.Scan.GetNear()) > 0 && string(req.Scan.Interval.From) >= string(point.Append(nil, []float64{50}))
		}})
		var searching sync.WaitGroup
		var found []store.Neighbour
		sample, err := r.any().SamplePoints(r.Context(), "vans", 4)
		r.must(err)
		asker := r.Nodes()[slices.IndexFunc(r.Nodes(), func(n *cluster.Node) bool { return n.ID != sample[len(sample)-1].Owner })]
		searching.Go(func() { found, err = asker.Process().Near(r.Context(), "vans", []float64{50}, 4, store.ReadOptions{}) })
		time.Sleep(time.Second)
		r.park("2", 45, 1)
		r.park("1", 55, 1)
		r.SetWeather(cluster.Weather{})
		searching.Wait()
		var ids []string
		for _, n := range found {
			ids = append(ids, string(n.Key))
		}
		if slices.Sort(ids); err != nil || !slices.Equal(ids, []string{"0", "1", "2", "3"}) {
			r.Errorf("found %q, %v", ids, err)
		}
	})
}

func TestASnapshotHasNoLaterWriteWithoutAnEarlierOne(t *testing.T) {
	inRing(t, 6, cluster.Options{Volatile: true}, func(r ring) {
		names := []string{"a", "b", "c", "d"}
		for _, name := range names {
			r.put(r.Nodes()[0], name, "n", "0")
		}
		writer, exporter := r.Nodes()[0], r.Nodes()[1]
		r.SetWeather(cluster.Weather{MaxDelay: 2 * time.Millisecond, Hold: holdSnapshots})
		ctx, stop := context.WithCancel(r.Context())
		var writing sync.WaitGroup
		var longest time.Duration
		writing.Go(func() {
			for i := 1; ctx.Err() == nil; i++ {
				began := time.Now()
				r.put(writer, names[i%4], "n", fmt.Sprint(i))
				longest = max(longest, time.Since(began))
			}
		})
		for round := range 10 {
			time.Sleep(time.Duration(200+7*round) * time.Millisecond)
			snapshot, err := exporter.Process().Snapshot(ctx)
			r.must(err)
			var steps []int
			for _, c := range snapshot.Collections() {
				time.Sleep(100 * time.Millisecond)
				records, err := collect(snapshot.Range(ctx, c.Name, store.Span{}, store.ReadOptions{}))
				r.must(err)
				step, err := strconv.Atoi(string(records[0].Value))
				r.must(err)
				steps = append(steps, step)
			}
			if snapshot.Close(); len(steps) != 4 || slices.Max(steps)-slices.Min(steps) > 3 {
				r.Fatalf("the snapshot has the steps %v", steps)
			}
		}
		stop()
		if writing.Wait(); longest > time.Second {
			r.Errorf("a write took %v", longest)
		}
	})
}

func TestWritersWaitUnderASecondForASnapshotThatIsNeverConfirmed(t *testing.T) {
	inRing(t, 3, cluster.Options{Volatile: true}, func(r ring) {
		r.put(r.Nodes()[0], "c", "k", "old")
		owner := r.around("c", "k")[0]
		step := func(id uint64, s storepb.Snapshot_Step) *storepb.Response {
			return owner.Process().Handle(r.Context(), "x", &storepb.Request{Snapshot: &storepb.Snapshot{Id: id, Step: s, Collections: []uint64{r.any().ID("c")}}})
		}
		began := time.Now()
		if resp := step(1, storepb.Snapshot_TAKE); !resp.OK() {
			r.Fatal(resp)
		}
		r.put(owner, "c", "k", "new")
		if took := time.Since(began); took < client.LongestPause || took > time.Second {
			r.Errorf("the write took %v", took)
		}
		if step(1, storepb.Snapshot_CONFIRM).OK() || step(2, storepb.Snapshot_TAKE).OK() {
			r.Error("the owner confirmed a pause that had ended, or paused again at once")
		}
	})
}

func TestASnapshotOutlastsMovesButNotAStalledReaderOrItsNode(t *testing.T) {
	inRing(t, 4, cluster.Options{Volatile: true}, func(r ring) {
		r.put(r.Nodes()[0], "c", "k", "old")
		nodes := r.around("c", "k")
		read := func(s *store.Snapshot) (string, error) {
			records, err := collect(s.Range(r.Context(), "c", store.Span{}, store.ReadOptions{}))
			if len(records) != 1 {
				return "", err
			}
			return string(records[0].Value), err
		}
		take := func() *store.Snapshot {
			s, err := nodes[1].Process().Snapshot(r.Context(), "c")
			r.must(err)
			return s
		}
		s := take()
		r.del(nodes[0], "c", "k")
		for range 3 {
			time.Sleep(client.SnapshotIdle / 2)
			if value, err := read(s); value != "old" {
				r.Fatalf("the snapshot has %q, %v", value, err)
			}
		}
		time.Sleep(client.SnapshotIdle + time.Minute)
		if _, err := read(s); !errors.Is(err, store.ErrUnavailable) || !strings.Contains(err.Error(), "no longer has the snapshot") {
			r.Errorf("an idle snapshot gave %v", err)
		}
		s = take()
		nodes[0].Crash()
		_, err := read(s)
		r.wantError(err, store.ErrUnavailable)
		_, err = nodes[1].Process().Snapshot(r.Context(), "c", "unknown")
		r.wantError(err, store.ErrUnknownCollection)
	})
}

func TestASnapshotIsHeldToTheGrant(t *testing.T) {
	inGuardedRing(t, func(r guardedRing) {
		limited, member := r.admit(access.Reader, "granted"), r.admit(access.Member)
		owner := r.around("other", "k")[0].Process()
		ask := func(from overlay.ID, req *storepb.Request) storepb.Code {
			return owner.Handle(r.Context(), from, req).Code
		}
		take := func(id uint64) *storepb.Request {
			return &storepb.Request{Snapshot: &storepb.Snapshot{Id: 1, Collections: []uint64{id}}}
		}
		other := r.any().ID("other")
		scan := &storepb.Request{Collection: other, Scan: &storepb.Scan{Snapshot: 1}}
		got := []storepb.Code{ask(limited, take(other)), ask(limited, take(layout.CatalogID)), ask(member, take(other)), ask(limited, scan), ask(member, scan)}
		if want := []storepb.Code{storepb.Code_DENIED, storepb.Code_DENIED, storepb.Code_OK, storepb.Code_DENIED, storepb.Code_OK}; !slices.Equal(got, want) {
			r.Errorf("got %v, want %v", got, want)
		}
	})
}
