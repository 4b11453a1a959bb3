package protocol

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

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

func TestNoDiskIsSilenceToAPeerThatCannotReadIt(t *testing.T) {
	for _, capabilities := range []storepb.Capabilities{storepb.Supported, 0} {
		synctest.Test(t, func(t *testing.T) {
			lab := newLab(t)
			a, b := lab.peer(), lab.peer()
			a.capabilities = capabilities
			b.handle = func(context.Context, *storepb.Request) *storepb.Response {
				return &storepb.Response{Code: storepb.Code_NO_DISK}
			}
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			resp, err := a.Call(ctx, b.id, request(nil, 0))
			if answered := err == nil; answered != (capabilities != 0) {
				t.Errorf("with the capabilities %b the call gave %v, %v", capabilities, resp, err)
			}
		})
	}
}
