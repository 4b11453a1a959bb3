package importer

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/trans-net/transnet/node"
)

// throughSorter returns the keys as they come out.
func throughSorter(t rapid.TB, limit int, keys []string) (order []string) {
	s := &sorter{limit: limit, out: func(r node.Record) error {
		order = append(order, string(r.Key))
		return nil
	}}
	for i, key := range keys {
		if err := s.add(node.Record{Key: []byte(key)}); err != nil || s.size > limit {
			t.Fatalf("after row %d it holds %d bytes of %d; error %v", i, s.size, limit, err)
		}
	}
	if err := s.shrinkTo(0); err != nil {
		t.Fatal(err)
	}
	return order
}

func TestASorterPassesEveryRowOnOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := rapid.SliceOf(rapid.StringMatching(`[a-c]{1,2}`)).Draw(t, "keys")
		got := throughSorter(t, rapid.IntRange(0, 2000).Draw(t, "limit"), keys)
		if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(keys))) {
			t.Fatalf("got the rows %v, want %v", got, keys)
		}
	})
}

func TestASorterMakesSweepsLongerThanItsMemory(t *testing.T) {
	const rows, held, rowSize = 5000, 100, 200
	var keys []string
	for _, n := range rand.New(rand.NewPCG(1, 1)).Perm(rows) {
		keys = append(keys, fmt.Sprintf("%04d", n))
	}
	order := throughSorter(t, held*rowSize, keys)
	sweeps := 1
	for i := 1; i < len(order); i++ {
		if order[i] < order[i-1] {
			sweeps++
		}
	}
	if sweeps > rows/held*2/3 {
		t.Errorf("%d rows came out in %d sweeps, with room for %d", rows, sweeps, held)
	}
	if order := throughSorter(t, rows*rowSize, keys); !slices.IsSorted(order) {
		t.Error("rows that all fit came out unsorted")
	}
}
