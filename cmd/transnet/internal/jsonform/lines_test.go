package jsonform

import (
	"encoding/json"
	"runtime"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestEscapesAreRefusedIfDecodingWouldChangeThem(t *testing.T) {
	pieces := rapid.SampledFrom([]string{`\ud83d`, `\uDE00`, `\\`, `\"`, `\u0041`, `ud83d`, `é`})
	rapid.Check(t, func(t *rapid.T) {
		text := `"` + strings.Join(rapid.SliceOfN(pieces, 0, 5).Draw(t, "pieces"), "") + `"`
		var decoded string
		if err := json.Unmarshal([]byte(text), &decoded); err != nil {
			t.Fatal(err)
		}
		if err := CheckEscapes([]byte(text)); (err != nil) != strings.Contains(decoded, "\ufffd") {
			t.Fatalf("%s decodes as %q, and gave %v", text, decoded, err)
		}
	})
}

func TestTooManyCoordinatesAreRefusedWithoutBeingDecoded(t *testing.T) {
	list := func(item string, n int) string { return "[" + item + strings.Repeat(","+item, n-1) + "]" }
	for name, spell := range map[string]func(n int) string{
		"a point": func(n int) string { return `{"point":` + list("0", n) + `}` },
		"bounds":  func(n int) string { return `{"schema":{"bounds":` + list("[0,1]", n) + `}}` },
	} {
		var r Record
		if err := json.Unmarshal([]byte(spell(20)), &r); err != nil || len(r.Point) != 20 && len(r.Schema.Bounds) != 20 {
			t.Errorf("%s with 20 gave %+v and %v", name, r, err)
		}
		for _, n := range []int{21, 200_000} {
			text := []byte(spell(n))
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			err := json.Unmarshal(text, &r)
			runtime.ReadMemStats(&after)
			if spent := after.TotalAlloc - before.TotalAlloc; err == nil || !strings.Contains(err.Error(), "limit of 20") || spent > 100_000 {
				t.Errorf("%s with %d gave %v, and took %d bytes", name, n, err, spent)
			}
		}
	}
	for _, bounds := range []string{`[[1]]`, `[[1,2,3]]`, `[[null,2]]`} {
		if err := json.Unmarshal([]byte(bounds), new(Bounds)); err == nil {
			t.Errorf("the bounds %s were accepted", bounds)
		}
	}
}
