package store_test

import (
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
	"github.com/trans-net/transnet/store/internal/layout"
)

func TestRetryAppliesOnceThoughTheClockJumps(t *testing.T) {
	inRing(t, 1, cluster.Options{Volatile: true}, func(r ring) {
		n := r.Nodes()[0]
		r.put(n, "c", "k", "first")
		send := func() {
			write := &storepb.Write{Session: 1, Id: 7, Records: []*storepb.Record{{Key: []byte("k"), Value: []byte("retried")}}}
			if resp := r.any().Handle(r.Context(), "x", &storepb.Request{Collection: r.any().ID("c"), Write: write}); resp.Written.GetCount() != 1 {
				r.Fatal(resp)
			}
		}
		send()
		n.SkewClock(24 * time.Hour)
		r.put(n, "c", "k", "last")
		send()
		r.wantValue(n, "c", "k", "last")
	})
}

// FuzzHandle checks that no request from another node crashes a store, or keeps it from closing.
func FuzzHandle(f *testing.F) {
	points := &storepb.Schema{Dims: 2}
	records := []*storepb.Record{{Key: []byte("k"), Point: make([]byte, 16), Writes: []uint64{1}, StalePoints: [][]byte{{1}}}}
	descriptor := &storepb.Descriptor{Name: "c", Schema: points, Epoch: 2, Pieces: []*storepb.Piece{{}, {From: []byte("m"), Position: 9}}}
	promise := &storepb.Promise{Term: 1 << 60, Holders: [][]byte{[]byte("x")}}
	for _, req := range []*storepb.Request{
		{Get: &storepb.Get{Key: []byte("k")}},
		{Scan: &storepb.Scan{Min: []float64{0, 0}, Max: []float64{1, 1}}},
		{Scan: &storepb.Scan{Near: []float64{0, 0}, Limit: 1, Radius: 5}},
		{Scan: &storepb.Scan{Since: []byte{1}, Predicate: &storepb.Predicate{Where: []string{"a > 1"}, Polygons: []byte("[[[[0,0],[1,0],[1,1],[0,0]]],[]]")}}},
		{Snapshot: &storepb.Snapshot{Id: 1, Collections: []uint64{layout.CatalogID}}},
		{Write: &storepb.Write{Records: records, Points: true, Touch: true, Ttl: 1, Session: 1}},
		{Write: &storepb.Write{Records: records, Points: true}},
		{Write: &storepb.Write{Records: records, Points: true, Versioned: true}},
		{Replicate: &storepb.Records{Records: records}},
		{Merge: &storepb.Records{Records: records}},
		{Fetch: &storepb.Fetch{Have: records}},
		{Compare: &storepb.Compare{Intervals: []*storepb.Interval{{From: []byte("z"), To: []byte("a")}}}},
		{Measure: &storepb.Measure{Grain: 1}},
		{Prepare: &storepb.Prepare{Promise: promise}},
		{Commit: &storepb.Commit{Assignment: &storepb.Assignment{Term: promise.Term, Holders: promise.Holders}}},
		{Establish: &storepb.Establish{}},
		{Create: &storepb.Create{Layout: descriptor}},
		{Offer: &storepb.Offer{Layout: descriptor}},
		{Rebalance: &storepb.Rebalance{Layout: descriptor}},
		{Relay: &storepb.Relay{Request: &storepb.Request{Ping: &storepb.Ping{}}}},
	} {
		encoded, err := req.MarshalVT()
		if err != nil {
			f.Fatal(err)
		}
		f.Add(encoded)
	}
	f.Fuzz(func(t *testing.T, encoded []byte) {
		var req storepb.Request
		if req.UnmarshalVTUnsafe(encoded) != nil {
			return
		}
		inRing(t, 1, cluster.Options{Volatile: true}, func(r ring) {
			_, err := r.any().Put(r.Context(), "c", []store.Record{{Key: []byte("k"), Point: []float64{0.5, 0.5}}}, store.WriteOptions{})
			r.must(err)
			for _, id := range []uint64{layout.CatalogID, layout.ID("c", points), layout.ID("c", layout.WithRole(points, storepb.Schema_INDEX))} {
				req.Collection = id
				depth := store.TraitsOf(&req).Depth
				if resp := r.any().Handle(r.Context(), "x", &req); resp == nil || depth > storepb.MaxDepth {
					r.Fatalf("%v has depth %d and the response %v", &req, depth, resp)
				}
			}
			time.Sleep(11 * time.Second) // so that upkeep, audit and sweep see what the request left
		})
	})
}
