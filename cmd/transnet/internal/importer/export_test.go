package importer

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/trans-net/transnet/node"
)

const (
	threeRecords = `{"key":"a","value":"é"}` + "\n" + `{"key":"b","value":"2"}` + "\n" + `{"key":"c","value":"3"}` + "\n"
	exportOfOne  = `{"transnet_export":1,"schema":{"placement":"balanced"}}` + "\n" + threeRecords +
		`{"complete":true,"count":3,"transnet_export":1}` + "\n"
	exportOfAll = `{"collections":2}` + "\n" + `{"collection":"c","schema":{"placement":"balanced"}}` + "\n" + threeRecords +
		`{"collection":"d","schema":{"placement":"balanced"}}` + "\n" + `{"complete":true,"count":3}` + "\n"
)

var threeValues = map[string]string{"a": "é", "b": "2", "c": "3"}

func restore(t *testing.T, text string, fragment bool) (*mapTarget, error) {
	var target mapTarget
	_, err := Load(t.Context(), strings.NewReader(text), &target, Job{Collection: "c", SkipBad: !fragment, Options: Options{Fragment: fragment}})
	return &target, err
}

func TestAnExportThatIsCutAnywhereNeedsFragment(t *testing.T) {
	for _, whole := range []string{exportOfOne, exportOfAll} {
		for size := range len(whole) - len("\n") {
			cut := whole[:size]
			if target, err := restore(t, cut, false); !errors.Is(err, node.ErrInvalid) || target.schema != nil {
				t.Errorf("%q gave %v, and the values %v", cut, err, target.values)
			} else if size > strings.Index(whole, "\n") && !strings.Contains(err.Error(), "cut short") {
				t.Errorf("%q gave %v", cut, err)
			}
			want := maps.Clone(threeValues)
			maps.DeleteFunc(want, func(_, value string) bool { return !strings.Contains(cut, `"`+value+`"}`) })
			if target, err := restore(t, cut, true); err != nil || !maps.Equal(target.values, want) {
				t.Errorf("the fragment %q gave %v, and the values %v", cut, err, target.values)
			}
		}
	}
}

func TestAGzippedExportThatIsCutNeedsFragment(t *testing.T) {
	packed := gzipped(exportOfOne)
	for size := range len(packed) {
		if target, err := restore(t, packed[:size], false); !errors.Is(err, node.ErrInvalid) || target.schema != nil {
			t.Errorf("%d bytes gave %v, and the values %v", size, err, target.values)
		}
	}
	if target, err := restore(t, packed[:len(packed)-16], true); err != nil || !maps.Equal(target.values, threeValues) {
		t.Errorf("the fragment gave %v, and the values %v", err, target.values)
	}
}

func TestAnExportThatLacksAnyLineIsRefused(t *testing.T) {
	for _, whole := range []string{exportOfOne, exportOfAll} {
		lines := slices.Collect(strings.Lines(whole))
		for i := range lines {
			text := strings.Join(slices.Delete(slices.Clone(lines), i, i+1), "")
			if target, err := restore(t, text, false); !errors.Is(err, node.ErrInvalid) || target.schema != nil {
				t.Errorf("%q gave %v, and the values %v", text, err, target.values)
			}
		}
	}
	twoOfThree, _, _ := strings.Cut(exportOfOne, `{"key":"c"`)
	for _, text := range []string{twoOfThree + exportOfOne, exportOfOne + twoOfThree, exportOfOne + threeRecords} {
		if _, err := restore(t, text, false); !strings.Contains(fmt.Sprint(err), "lacks its last line") {
			t.Errorf("%q gave %v", text, err)
		}
	}
}

func TestWholeExportsOfEveryReleaseImport(t *testing.T) {
	const endOfStream = `{"complete":true,"count":3,"hops":1,"visited":["peer"]}`
	for _, text := range []string{
		exportOfOne, exportOfAll, exportOfOne + exportOfOne, threeRecords, threeRecords + endOfStream,
		`{"schema":{"placement":"balanced"}}` + "\n" + threeRecords,
		"[" + strings.ReplaceAll(strings.TrimSpace(exportOfOne), "\n", ",\n") + "]",
	} {
		if target, err := restore(t, text, false); err != nil || !maps.Equal(target.values, threeValues) {
			t.Errorf("%q gave %v, and the values %v", text, err, target.values)
		}
	}
}

func TestAFragmentPutsNoRecordInAnotherCollection(t *testing.T) {
	_, tail, _ := strings.Cut(exportOfAll, `"é"}`)
	if target, err := restore(t, tail, true); !strings.Contains(fmt.Sprint(err), "import them apart") || target.schema != nil {
		t.Errorf("got %v, and the values %v", err, target.values)
	}
}
