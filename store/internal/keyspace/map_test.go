package keyspace

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

type colour int

func (c colour) Equal(o colour) bool { return c == o }

var (
	probes   = []string{"", "a", "a\x00", "ab", "b", "b\xff", "b\xff\xff", "c", "\xff"}
	someKey  = rapid.SampledFrom(probes)
	interval = rapid.Custom(func(t *rapid.T) Interval { return Interval{someKey.Draw(t, "from"), someKey.Draw(t, "to")} })
)

func TestMapMatchesAPlainMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var m Map[colour]
		want := map[string]colour{}
		for _, iv := range rapid.SliceOf(interval).Draw(t, "intervals") {
			step := colour(rapid.IntRange(1, 2).Draw(t, "step"))
			m = m.Update(iv, func(c colour) colour { return (c + step) % 3 })
			for _, key := range probes {
				if iv.Contains(key) {
					want[key] = (want[key] + step) % 3
				}
				if at, got := m.At(key); got != want[key] || !at.Contains(key) {
					t.Fatalf("At(%q) = %v, %v; want %v", key, at, got, want[key])
				}
			}
		}
		next, last := "", colour(-1)
		for iv, c := range m.Within(Interval{}) {
			if iv.From != next || c == last || iv.Empty() {
				t.Fatalf("%v of colour %v follows %q of colour %v", iv, c, next, last)
			}
			next, last = iv.To, c
		}
		if next != "" {
			t.Fatalf("the stretches end at %q", next)
		}
	})
}

func TestPrefixesAndSeparators(t *testing.T) {
	for _, a := range probes {
		for _, b := range probes {
			if got := WithPrefix(a).Contains(b); got != strings.HasPrefix(b, a) {
				t.Errorf("WithPrefix(%q).Contains(%q) = %v", a, b, got)
			}
			if a < b {
				if s := Separator(a, b); s <= a || s > b {
					t.Errorf("Separator(%q, %q) = %q", a, b, s)
				}
			}
		}
	}
}
