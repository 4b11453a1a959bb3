package main

import (
	"testing"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
)

func TestLossShowsNoCountThatNobodyTook(t *testing.T) {
	const recordsLeft = 2 // the column
	for name, c := range map[string]struct {
		loss api.Loss
		want string
	}{
		"no holder":            {api.Loss{}, "unknown"},
		"an empty holder":      {api.Loss{Awaited: []string{"a"}}, "0"},
		"a holder's lost disk": {api.Loss{DiskLost: true, Records: 7}, "7"},
		"an empty last copy":   {api.Loss{LastCopy: true}, "0"},
	} {
		if got := lossRow(c.loss)[recordsLeft]; got != c.want {
			t.Errorf("%s: records left are shown as %q, want %q", name, got, c.want)
		}
	}
}
