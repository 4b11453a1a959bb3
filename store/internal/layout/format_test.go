package layout

import (
	"fmt"
	"testing"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
)

// TestStoredFormsAreStable pins what existing disks and other nodes depend on. A change here needs a migration.
func TestStoredFormsAreStable(t *testing.T) {
	space, err := overlay.NewSpace("transnet", 20)
	if err != nil {
		t.Fatal(err)
	}
	first := func(schema *storepb.Schema) *Layout {
		l, err := First(space, "c", schema)
		if err != nil {
			t.Fatal(err)
		}
		return l
	}
	words, integers := first(&storepb.Schema{}), first(&storepb.Schema{Ring: true, KeysPerPermutation: 3})
	index := first(&storepb.Schema{Role: storepb.Schema_INDEX, Ring: true, Dims: 2, Geo: true, Bounds: []float64{-90, 90, -180, 180}})
	integer, err := integers.Key([]byte("00501"))
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct{ got, want string }{
		"descriptor":       {string(words.Encode()), "0a016312002209116c05b40f4e989706"},
		"catalog key":      {words.CatalogKey(), "0697984e0fb4056c6300a9f3f8d398de8531"},
		"index's identity": {index.CatalogKey(), "0697984e0fb4056c63008f4d1c754c023306"},
		"integer key":      {string(integer), "000000000000000000000000000001f5"},
		"index key":        {string(index.IndexKey(point.Append(nil, []float64{37.77, -122.42}), []byte("id"))), "1636733db44e0000a5556409bc1981fe67e01981fe67e01a6964"},
	} {
		if got := fmt.Sprintf("%x", c.got); got != c.want {
			t.Errorf("the %s is %s, want %s", name, got, c.want)
		}
	}

	strict := first(&storepb.Schema{Strict: true, Nonce: 7})
	wrapped, _ := (&storepb.Descriptor{Name: "c\x00: a notice", Wrapped: strict.Descriptor}).MarshalVT()
	if got, err := Decode(space, wrapped); err != nil || got.ID != strict.ID || got.Stamp != strict.Stamp {
		t.Errorf("a descriptor of format 3 reads as %v, %v", got, err)
	}
}
