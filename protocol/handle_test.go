package protocol

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/trans-net/transnet/internal/storepb"
)

func TestAnOversizedResponseBecomesARefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		a, b := lab.peer(), lab.peer()
		req := request(nil, storepb.MaxMessage)
		want := fmt.Sprintf("%d bytes, and the limit is %d", echo(t.Context(), req).SizeVT(), storepb.MaxMessage)
		resp := must(a.Call(t.Context(), b.id, req))
		if resp.Code != storepb.Code_FAILED || !resp.Final || !strings.Contains(resp.Detail, want) {
			t.Errorf("got %v, want a final failure with %q", resp, want)
		}
	})
}
