package store_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

func TestIntegerKeysAreInNumericOrder(t *testing.T) {
	inRing(t, 4, cluster.Options{Volatile: true}, func(r ring) {
		r.create("c", store.Schema{IntegerKeys: true})
		rnd := rand.New(rand.NewPCG(1, 2))
		draw := func() int64 { return int64(rnd.Uint64()) >> rnd.IntN(64) }
		numbers, data := []int64{math.MinInt64, -1, 0, math.MaxInt64}, map[string]string{}
		for range 4000 {
			numbers = append(numbers, draw())
		}
		numbers = slices.Compact(slices.Sorted(slices.Values(numbers)))
		for _, n := range numbers {
			data[fmt.Sprintf("%+05d", n)] = "v"
		}
		r.load("c", data)
		r.must(r.any().Rebalance(r.Context(), "c"))
		if c, err := r.any().Collection(r.Context(), "c"); err != nil || c.Pieces < 2 || !c.Schema.IntegerKeys {
			r.Fatalf("the collection is %+v, %v", c, err)
		}

		for i := range 60 {
			a, b := draw(), draw()
			from, to := min(a, b), max(a, b)
			span, reverse := store.Span{From: fmt.Append(nil, from), To: fmt.Append(nil, to)}, i%2 == 0
			if i == 0 {
				span = store.Span{}
			}
			inSpan := func(n int64) bool { return i == 0 || from <= n && n < to }
			var want []string
			for _, n := range numbers {
				if inSpan(n) {
					want = append(want, fmt.Sprint(n))
				}
			}
			if reverse {
				slices.Reverse(want)
			}
			got, err := collect(r.any().Range(r.Context(), "c", span, store.ReadOptions{Reverse: reverse}))
			if err != nil || !slices.Equal(keysOf(got), want) {
				r.Fatalf("%q has %d keys that differ from the %d stored: %v", span, len(got), len(want), err)
			}
			if i%20 == 19 {
				numbers = slices.DeleteFunc(numbers, inSpan)
				if count, err := r.any().DeleteSpan(r.Context(), "c", span, store.WriteOptions{}); count != int64(len(want)) {
					r.Fatalf("deleted %d of %d keys: %v", count, len(want), err)
				}
			}
		}
		for _, key := range []string{"x", "1.5", "1e3", " 1", "9223372036854775808"} {
			_, err := put(r.T, r.Nodes()[0], "c", key, "v", store.WriteOptions{})
			r.wantError(err, store.ErrInvalid)
		}
	})
}

func TestReversedRangeOfNumbersPointsToIntegerKeys(t *testing.T) {
	inRing(t, 1, cluster.Options{}, func(r ring) {
		r.create("c", store.Schema{})
		for bounds, hint := range map[[2]string]bool{{"9", "10"}: true, {"-1", "-0"}: true, {"9", "1"}: false, {"b", "a"}: false} {
			span := store.Span{From: []byte(bounds[0]), To: []byte(bounds[1])}
			_, err := collect(r.any().Range(r.Context(), "c", span, store.ReadOptions{}))
			if r.wantError(err, store.ErrInvalid); strings.Contains(err.Error(), "--integer-keys") != hint {
				r.Errorf("%q gives %v", bounds, err)
			}
		}
	})
}
