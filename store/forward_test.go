package store_test

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

func TestAnUncachedGetGoesTheWayOfALookup(t *testing.T) {
	opts := cluster.Options{Volatile: true, Configure: func(cfg *store.Config) { cfg.NoOwnerCache = true }}
	inRing(t, 30, opts, func(r ring) {
		data := r.spread("c", 20)
		large := r.spreadKey(1, 7)
		data[large] = strings.Repeat("large", 10_000)
		r.load("c", data)
		r.wantCopies(len(data)) // so that stale reads have no excuse
		nodes := r.Nodes()
		for _, n := range nodes {
			r.wantValue(n, "c", large, data[large]) // each now knows the collection
		}

		var passedOn, direct, largeOnPath atomic.Int32
		r.SetWeather(cluster.Weather{Watch: func(_ *cluster.Node, req *storepb.Request, bytes int) {
			switch hops := len(req.Forward.GetPath()); {
			case req.Get == nil:
			case hops > 1 && bytes > len(data[large]):
				largeOnPath.Add(1)
			case hops > 1:
				passedOn.Add(1)
			case hops == 0 && string(req.Get.Key) != large:
				direct.Add(1)
			}
		}})
		for _, n := range nodes {
			for key, want := range data {
				for _, stale := range []bool{false, true} {
					got, err := n.Process().Get(r.Context(), "c", []byte(key), store.ReadOptions{Stale: stale})
					if err != nil || string(got.Value) != want {
						r.Fatalf("%v reads %s as %.20q, %v", n, key, got.Value, err)
					}
				}
			}
			r.wantAbsent(n, "c", r.spreadKey(1, 11))
		}
		if passedOn.Load() == 0 || largeOnPath.Load() > 0 || int(direct.Load()) > len(nodes)*len(data)/4 {
			r.Errorf("%d gets were passed on, %d with a large answer, and %d went straight to a holder",
				passedOn.Load(), largeOnPath.Load(), direct.Load())
		}

		r.SetWeather(cluster.Weather{})
		nodes[0].Crash()
		for key, want := range data {
			r.wantValue(nodes[1], "c", key, want)
		}
	})
}
