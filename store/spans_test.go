package store_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

func TestSpanDeleteCountsExactlyThoughMessagesAreLost(t *testing.T) {
	inRing(t, 4, cluster.Options{Volatile: true}, func(r ring) {
		data := map[string]string{}
		for i := range 9000 {
			data[fmt.Sprintf("%02d/%d", i%30, i)] = ""
		}
		r.load("c", data)
		r.SetWeather(cluster.Weather{MaxDelay: 10 * time.Millisecond, Loss: 0.1})
		for i := range 20 {
			r.wantDeleted(r.Nodes()[i%4], store.Span{Prefix: fmt.Appendf(nil, "%02d/", i)}, 300)
		}
		r.wantDeleted(r.Nodes()[0], store.Span{From: []byte("0")}, 3000) // more than one write takes
		r.SetWeather(cluster.Weather{})
		r.wantCopies(0)

		_, err := r.any().DeleteSpan(r.Context(), "c", store.Span{}, store.WriteOptions{})
		r.wantError(err, store.ErrInvalid)
	})
}

func TestReverseRangeWithALimitStopsNearItsEnd(t *testing.T) {
	inRing(t, 8, cluster.Options{Volatile: true}, func(r ring) {
		r.spread("c", 100)
		var stats store.Stats
		last := r.spreadKey(50, 100)
		opts := store.ReadOptions{Limit: 1, Reverse: true, Stats: &stats}
		got, err := collect(r.any().Range(r.Context(), "c", store.Span{To: []byte(last)}, opts))
		if err != nil || len(got) != 1 || string(got[0].Key) != r.spreadKey(49, 100) || len(stats.Visited) > 2 {
			r.Fatalf("got %q from %d nodes, %v", keysOf(got), len(stats.Visited), err)
		}
	})
}
