package overlay_test

import (
	"fmt"
	"math/big"
	"slices"
	"sort"
	"testing"

	"pgregory.net/rapid"

	"github.com/trans-net/transnet/overlay"
)

// digitStrings lists, in order, all strings of the given length over the digits from lowest to highest.
func digitStrings(length int, lowest, highest uint8) [][]uint8 {
	if length == 0 {
		return [][]uint8{nil}
	}
	var all [][]uint8
	for _, head := range digitStrings(length-1, lowest, highest) {
		for d := lowest; d <= highest; d++ {
			all = append(all, append(slices.Clip(head), d))
		}
	}
	return all
}

// permutations lists the permutations of 1 to n in order, by brute force.
func permutations(n int) [][]uint8 {
	return slices.DeleteFunc(digitStrings(n, 1, uint8(n)), func(p []uint8) bool {
		return len(slices.Compact(slices.Sorted(slices.Values(p)))) < n
	})
}

func TestNewSpaceRefusesBadInput(t *testing.T) {
	for _, c := range []struct {
		network string
		symbols int
	}{{"", 5}, {"a", 2}, {"a", 21}, {"a", -1}} {
		if _, err := overlay.NewSpace(c.network, c.symbols); err == nil {
			t.Errorf("NewSpace(%q, %d) succeeded", c.network, c.symbols)
		}
	}
}

func TestEveryPermutationAtSmallN(t *testing.T) {
	for n := 3; n <= 6; n++ {
		space, all := newSpace(t, n), permutations(n)
		if space.Size() != uint64(len(all)) {
			t.Fatalf("n=%d: Size is %d", n, space.Size())
		}
		for i, p := range all {
			pos := overlay.Position(i)
			if !slices.Equal(space.Unrank(pos), p) || space.Rank(p) != pos {
				t.Fatalf("%v is at %d, but Unrank gives %v and Rank %d", p, i, space.Unrank(pos), space.Rank(p))
			}
			var swaps []overlay.Position
			for j, q := range all {
				differing, prefix := 0, n
				for k := n - 1; k >= 0; k-- {
					if p[k] != q[k] {
						differing, prefix = differing+1, k
					}
				}
				if differing == 2 {
					swaps = append(swaps, overlay.Position(j))
				}
				if got := space.SharedPrefix(pos, overlay.Position(j)); got != prefix {
					t.Fatalf("SharedPrefix(%v, %v) = %d", p, q, got)
				}
			}
			if got := space.Transpositions(pos); !slices.Equal(got, swaps) {
				t.Fatalf("Transpositions(%v) = %v, want %v", p, got, swaps)
			}
		}
	}
}

func TestCeilOfEveryDigitString(t *testing.T) {
	for n := 3; n <= 5; n++ {
		space, all := newSpace(t, n), permutations(n)
		for length := range n + 1 {
			for _, digits := range append(digitStrings(length, 0, uint8(n+1)), []uint8{255}) {
				want, _ := slices.BinarySearchFunc(all, digits, slices.Compare)
				if got := space.Ceil(digits); got != overlay.Position(want) {
					t.Fatalf("n=%d: Ceil(%v) = %d, want %d", n, digits, got, want)
				}
			}
		}
	}
}

func TestEveryKeyAtSmallN(t *testing.T) {
	for n := 3; n <= 5; n++ {
		space, all := newSpace(t, n), permutations(n)
		var a, b []int // each key's position
		for _, digits := range digitStrings(n, 0, uint8(n)) {
			pos, _ := slices.BinarySearchFunc(all, digits, slices.Compare)
			a = append(a, pos)
		}
		for key := range 3 * len(all) {
			b = append(b, key/3)
		}
		for name, c := range map[string]struct {
			scheme    overlay.Scheme
			positions []int
		}{"A": {overlay.SchemeA(space), a}, "B": {overlay.SchemeB(space, 3), b}} {
			if got := c.scheme.Limit(); got.Int64() != int64(len(c.positions)) {
				t.Errorf("n=%d, scheme %s: Limit is %v", n, name, got)
			}
			for key, want := range c.positions {
				if got := c.scheme.Position(big.NewInt(int64(key))); got != overlay.Position(want) {
					t.Fatalf("n=%d, scheme %s: key %d is at %d, want %d", n, name, key, got, want)
				}
			}
			for pos := range len(all) + 1 {
				if got, want := c.scheme.FirstKey(overlay.Position(pos)), sort.SearchInts(c.positions, pos); got.Int64() != int64(want) {
					t.Fatalf("n=%d, scheme %s: FirstKey(%d) = %v, want %d", n, name, pos, got, want)
				}
			}
		}
	}
}

func TestInversesAtAnyN(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		space := newSpace(t, rapid.IntRange(3, 20).Draw(r, "n"))
		pos := overlay.Position(rapid.Uint64Range(1, space.Size()-1).Draw(r, "pos"))
		if got := space.Rank(space.Unrank(pos)); got != pos {
			r.Fatalf("Rank(Unrank(%d)) = %d", pos, got)
		}
		for _, scheme := range []overlay.Scheme{overlay.SchemeA(space), overlay.SchemeB(space, rapid.Uint64Min(1).Draw(r, "K"))} {
			first := scheme.FirstKey(pos)
			at, before := scheme.Position(first), scheme.Position(new(big.Int).Sub(first, big.NewInt(1)))
			if at != pos || before != pos-1 {
				r.Fatalf("%T: the first key of %d is at %d, and the one before at %d", scheme, pos, at, before)
			}
		}
	})
}

func TestPlacementIsEven(t *testing.T) {
	// At n = 20, a hash cut to 64 bits would favour the first 58% of the ring by a seventh.
	const buckets, draws = 24, 120_000
	for _, n := range []int{4, 20} {
		space := newSpace(t, n)
		var counts [buckets]float64
		for i := range draws {
			counts[uint64(space.Place(overlay.ID(fmt.Sprint(i))).Position)/(space.Size()/buckets)]++
		}
		var chiSquared float64
		for _, count := range counts {
			excess := count - draws/buckets
			chiSquared += excess * excess / (draws / buckets)
		}
		if chiSquared > 50 { // passed by chance once in a thousand
			t.Errorf("n=%d: chi squared is %.0f over %v", n, chiSquared, counts)
		}
	}
}

// Stored data and other implementations depend on where an ID stands.
func TestPlacementIsFixed(t *testing.T) {
	if got, want := newSpace(t, 20).Place("peer").Position, overlay.Position(709353811854119383); got != want {
		t.Errorf("the position is %d, want %d", got, want)
	}
}
