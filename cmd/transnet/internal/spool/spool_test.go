package spool_test

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/cmd/transnet/internal/spool"
)

func TestAStalledReaderCostsTheLatestLinesAndHearsHowMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size, fit, extra = 1024, spool.Limit / 1024, 7
		from, to := io.Pipe()
		var w *spool.Writer
		w = spool.New(to, func(writes int) { fmt.Fprint(w, "dropped ", writes) })
		var want strings.Builder
		for i := range fit + extra {
			line := fmt.Sprintf("%*d\n", size-1, i)
			if _, err := io.WriteString(w, line); err != nil {
				t.Fatal(err)
			}
			if i < fit {
				want.WriteString(line)
			}
		}
		w.Flush(time.Second) // which gives up

		go func() {
			w.Flush(time.Hour)
			to.Close()
		}()
		if got, _ := io.ReadAll(from); string(got) != fmt.Sprint(want.String(), "dropped ", extra) {
			t.Errorf("%d bytes arrived, which end in %q", len(got), got[max(len(got)-20, 0):])
		}
	})
}
