package nearest_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/nearest"
	"github.com/trans-net/transnet/store/internal/storetest"
)

func TestSearchAgreesWithSorting(t *testing.T) {
	index := storetest.Layout("c", 2, storepb.Schema_INDEX, 0)
	type place struct {
		distance float64
		id       string
	}
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 1))
		// A coarse grid makes ties common.
		onGrid := func() []float64 { return []float64{float64(random.IntN(9)), float64(random.IntN(9))} }
		q := nearest.Query{At: onGrid(), K: 1 + random.IntN(20), Radius: 0.5 + float64(random.IntN(6))}
		search := nearest.New(index, q)
		var got, want []place
		for _, i := range random.Perm(100) {
			at, id := onGrid(), fmt.Sprint(i)
			if d := point.Distance(q.At, at, false); d <= q.Radius {
				want = append(want, place{d, id})
			}
			key := index.IndexKey(point.Append(nil, at), []byte(id))
			if search.Filter().Match(key) {
				search.Add(&storepb.Record{Key: key})
			}
			clear(key) // as a cursor reuses its memory
		}
		slices.SortFunc(want, func(a, b place) int {
			return cmp.Or(cmp.Compare(a.distance, b.distance), cmp.Compare(a.id, b.id))
		})
		for _, n := range search.Found() {
			_, id := index.SplitIndexKey(n.Entry.Key)
			got = append(got, place{n.Distance, string(id)})
		}
		storetest.Equal(t, fmt.Sprint("seed ", seed), got, want[:min(len(want), q.K)])
	}
}
