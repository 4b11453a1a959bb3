package store_test

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
)

// A region is the rings of some polygons, in longitude and latitude.
type region [][][][2]float64

func rectangle(west, south, east, north float64) [][2]float64 {
	return [][2]float64{{west, south}, {east, south}, {east, north}, {west, north}, {west, south}}
}

// has is the reference, by winding angles. It is exact for whole degrees.
func (shape region) has(p []float64) bool {
	const outside, onEdge, inside = 0, 1, 2
	side := func(ring [][2]float64, x, y float64) int {
		var angle float64
		for i, b := range ring[1:] {
			ax, ay, bx, by := ring[i][0]-x, ring[i][1]-y, b[0]-x, b[1]-y
			cross, dot := ax*by-ay*bx, ax*bx+ay*by
			if cross == 0 && dot <= 0 || math.Abs(y) == 90 && by == 0 {
				return onEdge
			}
			angle += math.Atan2(cross, dot)
		}
		return inside * int(math.Round(math.Abs(angle)/(2*math.Pi)))
	}
	for _, rings := range shape {
		for _, x := range []float64{p[1] - 360, p[1], p[1] + 360} {
			inHole := slices.ContainsFunc(rings[1:], func(hole [][2]float64) bool { return side(hole, x, p[0]) == inside })
			if side(rings[0], x, p[0]) != outside && !inHole {
				return true
			}
		}
	}
	return false
}

func (shape region) area(t testing.TB) store.Area {
	coordinates, _ := json.Marshal(shape)
	area, err := store.PolygonArea(fmt.Appendf(nil, `{"type":"MultiPolygon","coordinates":%s}`, coordinates))
	if err != nil {
		t.Fatal(err)
	}
	return area
}

var regions = map[string]region{
	"with a hole":   {{rectangle(-60, -40, 60, 40), rectangle(-20, -20, 30, 10)}},
	"concave":       {{{{0, 0}, {100, -60}, {40, 0}, {100, 60}, {0, 0}}}},
	"cut at 180":    {{rectangle(150, -30, 180, 30)}, {rectangle(-180, -30, -160, 10)}},
	"ending at 180": {{rectangle(140, 0, 180, 50)}},
	"beyond 180":    {{{{160, -50}, {220, -50}, {190, 20}, {160, -50}}}},
	"round a pole":  {{rectangle(-180, 70, 180, 90)}},
	"up to a pole":  {{{{10, -60}, {20, -90}, {50, -60}, {10, -60}}}},
	"overlapping":   {{rectangle(0, 0, 50, 50)}, {rectangle(20, 20, 80, 80)}},
}

func speedOf(r store.Record) (speed int) {
	_, _ = fmt.Sscanf(string(r.Value), `{"speed":"%d"`, &speed) // a value that is no JSON has none
	return speed
}

// fleet puts points on a grid of 10 degrees, so that many lie on edges, at the poles and on the 180th meridian.
func (r ring) fleet(rnd *rand.Rand, count int) (vans []store.Record) {
	for i := range count {
		van := store.Record{Key: fmt.Appendf(nil, "%04d", i), Value: fmt.Appendf(nil, `{"speed":"%d","pad":"%100s"}`, rnd.IntN(100), "")}
		if van.Point = []float64{float64(10*rnd.IntN(19) - 90), float64(10*rnd.IntN(37) - 180)}; i%50 == 0 {
			van.Value = []byte("speed > 99")
		}
		vans = append(vans, van)
	}
	_, err := r.any().Put(r.Context(), "vans", vans, store.WriteOptions{})
	r.must(err)
	vans, err = collect(r.any().Range(r.Context(), "vans", store.Span{}, store.ReadOptions{}))
	r.must(err)
	return vans
}

func TestAreasAndConditionsMatchBruteForce(t *testing.T) {
	for _, placement := range []store.Placement{store.Balanced, store.Ring} {
		inRing(t, 5, cluster.Options{Volatile: true}, func(r ring) {
			_, err := r.any().CreateCollection(r.Context(), "vans", store.Schema{Geo: true, Placement: placement})
			r.must(err)
			rnd, p := rand.New(rand.NewPCG(1, 2)), r.Nodes()[2].Process()
			vans, fast := r.fleet(rnd, 1500), store.ReadOptions{Where: []string{"speed >= 50", "speed != 77"}}
			isFast := func(van store.Record) bool { return speedOf(van) >= 50 && speedOf(van) != 77 }
			centre := []float64{60, 170}
			areas := map[string]store.Area{"round": store.RoundArea(centre, 4000)}
			has := map[string]func([]float64) bool{"round": func(p []float64) bool { return point.Distance(centre, p, true) <= 4000 }}
			for name, shape := range regions {
				areas[name], has[name] = shape.area(t), shape.has
			}
			mirrors := map[string]*mirror{}
			for name, area := range areas {
				mirrors[name] = r.mirror(func(ctx context.Context) iter.Seq2[store.Event, error] {
					return p.WatchSelection(ctx, "vans", store.Selection{Area: area, Where: fast.Where})
				})
			}
			for range 2 {
				for name, area := range areas {
					inside := list.Keep(vans, func(van store.Record) bool { return has[name](van.Point) })
					got, err := collect(p.Inside(r.Context(), "vans", area, store.ReadOptions{}))
					if keys := slices.Sorted(slices.Values(keysOf(got))); err != nil || len(keys) == 0 || !slices.Equal(keys, keysOf(inside)) {
						r.Fatalf("the area %q has %d points, %v; want %d", name, len(got), err, len(inside))
					}
					r.await(10*time.Second, func() error { return mirrors[name].shows(list.Keep(inside, isFast)) })
				}
				want := list.Keep(vans, isFast)
				if got, err := collect(p.Range(r.Context(), "vans", store.Span{}, fast)); err != nil || !slices.Equal(keysOf(got), keysOf(want)) {
					r.Fatalf("the range has %d records, %v; want %d", len(got), err, len(want))
				}
				distance := func(van store.Record) float64 { return point.Distance(centre, van.Point, true) }
				slices.SortStableFunc(want, func(a, b store.Record) int { return cmp.Compare(distance(a), distance(b)) })
				nearest, err := p.Near(r.Context(), "vans", centre, 5, fast)
				if got := list.Map(nearest, func(n store.Neighbour) string { return string(n.Key) }); err != nil || !slices.Equal(got, keysOf(want[:5])) {
					r.Fatalf("the nearest are %q, %v; want %q", got, err, keysOf(want[:5]))
				}
				vans = r.fleet(rnd, len(vans))
			}
		})
	}
}

// trafficOf returns the bytes of the requests that pass a test during some work, and of their answers.
func (r ring) trafficOf(counts func(*storepb.Request) bool, work func()) int64 {
	var total atomic.Int64
	r.SetWeather(cluster.Weather{Watch: func(_ *cluster.Node, req *storepb.Request, bytes int) {
		if counts(req) {
			total.Add(int64(bytes))
		}
	}})
	defer r.SetWeather(cluster.Weather{})
	work()
	return total.Load()
}

func isRead(req *storepb.Request) bool { return req.Get != nil || req.Scan != nil || req.Watch != nil }

func TestConditionsAreTestedWhereTheDataIs(t *testing.T) {
	inRing(t, 4, cluster.Options{Volatile: true}, func(r ring) {
		rnd := rand.New(rand.NewPCG(1, 2))
		r.fleet(rnd, 1)
		p, rare := r.around("vans", "0")[3].Process(), []string{"speed = 7"}
		cost := func(where []string) (scan, watch int64) {
			ctx, stop := context.WithCancel(r.Context())
			defer stop()
			m := r.mirror(func(context.Context) iter.Seq2[store.Event, error] {
				return p.WatchSelection(ctx, "vans", store.Selection{Where: where})
			})
			r.awaitStatus(m, time.Minute, store.EventSynced)
			watch = r.trafficOf(func(req *storepb.Request) bool { return req.Watch != nil }, func() { r.fleet(rnd, 700); time.Sleep(time.Second) })
			return r.trafficOf(isRead, func() {
				_, err := collect(p.Range(ctx, "vans", store.Span{}, store.ReadOptions{Where: where}))
				r.must(err)
			}), watch
		}
		allScan, allWatch := cost(nil)
		scan, watch := cost(rare)
		if r.Logf("1%% of the records cost a scan %d bytes of %d, and a watch %d of %d", scan, allScan, watch, allWatch); 40*scan > allScan || 25*watch > allWatch {
			r.Error("that is too much")
		}
	})
}

func TestAValueCrossesToANodeOnceForAllItsWatchers(t *testing.T) {
	inRing(t, 4, cluster.Options{Volatile: true}, func(r ring) {
		r.put(r.Nodes()[0], "c", "k", "small")
		nodes := r.around("c", "k")
		const watchers, size = 100, 100 << 10
		var mirrors []*mirror
		for i := range watchers {
			mirrors = append(mirrors, r.mirror(func(ctx context.Context) iter.Seq2[store.Event, error] {
				return nodes[3].Process().Watch(ctx, "c", store.Span{To: fmt.Append(nil, "l", i)})
			}))
		}
		unmatched := r.mirror(func(ctx context.Context) iter.Seq2[store.Event, error] {
			return nodes[3].Process().WatchSelection(ctx, "c", store.Selection{Where: []string{"a = 1"}})
		})
		time.Sleep(time.Second)
		bytes := r.trafficOf(isRead, func() { r.put(nodes[0], "c", "k", strings.Repeat("x", size)); time.Sleep(time.Second) })
		if r.Logf("%d watchers of %d bytes cost %d", watchers, size, bytes); bytes > size+300*watchers {
			r.Error("that is too much")
		}
		records, err := collect(r.any().Range(r.Context(), "c", store.Span{}, store.ReadOptions{}))
		r.must(err)
		for _, m := range mirrors {
			r.must(m.shows(records))
		}
		r.must(unmatched.shows(nil))
	})
}

func TestABoxWatchOpensByTheIndexOrWithoutIt(t *testing.T) {
	inRing(t, 3, cluster.Options{Volatile: true}, func(r ring) {
		vans := r.fleet(rand.New(rand.NewPCG(1, 2)), 400)
		r.must(r.any().ImposeLayout(r.Context(), "vans", true, []layout.Piece{{Position: r.around("vans", "0")[1].Position}}))
		r.calm()
		low, high := []float64{0, 0}, []float64{30, 30}
		inside := list.Keep(vans, func(van store.Record) bool {
			return min(van.Point[0], van.Point[1]) >= 0 && max(van.Point[0], van.Point[1]) <= 30
		})
		open := func(want []store.Record) {
			r.Helper()
			m := r.mirror(func(ctx context.Context) iter.Seq2[store.Event, error] {
				return r.any().WatchBox(ctx, "vans", low, high)
			})
			r.awaitStatus(m, 10*time.Second, store.EventSynced)
			r.must(m.shows(want))
		}
		// A point that is in the box behind the index's back shows who has read all the points.
		hidden := store.Record{Key: []byte("hidden"), Point: []float64{1, 1}}
		for _, n := range r.Nodes() {
			r.must(n.Process().Plant("vans", hidden))
		}
		open(inside)

		r.SetWeather(cluster.Weather{Hold: func(req *storepb.Request) time.Duration {
			if len(req.Scan.GetMin()) > 0 {
				return time.Minute
			}
			return 0
		}})
		hidden, err := r.any().Get(r.Context(), "vans", hidden.Key, store.ReadOptions{})
		r.must(err)
		open(append(inside, hidden))
	})
}

func TestTouchRenewsAValueAndKeepsItsVersion(t *testing.T) {
	inRing(t, 3, cluster.Options{Volatile: true}, func(r ring) {
		p, key := r.any(), []byte("k")
		put, err := p.Put(r.Context(), "c", []store.Record{{Key: key, Value: []byte("v"), Point: []float64{1}}}, store.WriteOptions{TTL: time.Minute})
		r.must(err)
		// Some attempts are lost, or their answers.
		r.SetWeather(cluster.Weather{Loss: 0.3, Lose: func(req *storepb.Request) bool { return req.Write.GetTouch() }})
		for _, n := range slices.Repeat(r.Nodes(), 3) {
			time.Sleep(30 * time.Second)
			ack, err := n.Process().Touch(r.Context(), "c", key, store.WriteOptions{TTL: time.Minute, IfVersion: put.Version})
			if err != nil || ack.Version != put.Version {
				r.Fatalf("the touch gave %+v, %v", ack, err)
			}
		}
		r.SetWeather(cluster.Weather{})
		if found, err := collect(p.Box(r.Context(), "c", []float64{0}, []float64{2}, store.ReadOptions{})); len(found) != 1 || found[0].Version != put.Version || string(found[0].Value) != "v" {
			r.Errorf("the box has %+v, %v", found, err)
		}
		_, err = p.Touch(r.Context(), "c", key, store.WriteOptions{TTL: time.Hour, IfVersion: store.Version(strings.Repeat("0", 32))})
		r.wantError(err, store.ErrConditionFailed)
		time.Sleep(time.Minute)
		_, err = p.Touch(r.Context(), "c", key, store.WriteOptions{TTL: time.Hour})
		r.wantError(err, store.ErrNotFound)
		r.wantAbsent(r.Nodes()[0], "c", "k")
	})
}
