package protocol

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store"
)

func TestRequestGoesOnlyToAPeerThatIsCapableOfIt(t *testing.T) {
	const feature, another storepb.Capabilities = 1 << 3, 1 << 4
	synctest.Test(t, func(t *testing.T) {
		l := newLab(t)
		sender, lacking, capable := l.peer(), l.peer(), l.peer()
		lacking.capabilities, capable.capabilities = another, feature|another
		sender.traitsOf = func(req *storepb.Request) storepb.Traits {
			if string(req.Get.Key) == "new" {
				return storepb.Traits{Needs: feature}
			}
			return storepb.Traits{}
		}
		lacking.handle = func(ctx context.Context, req *storepb.Request) *storepb.Response {
			if string(req.Get.Key) == "new" {
				t.Error("the request reached a peer that lacks the capability")
			}
			return echo(ctx, req)
		}

		// The first attempt is queued before the handshake, and the second after it.
		for range 2 {
			err := sender.ask(lacking.id, []byte("new"), 0, time.Minute)
			if !errors.Is(err, storepb.ErrIncapable) || !errors.Is(err, store.ErrNotSent) {
				t.Fatalf("got the error %v", err)
			}
			if !strings.Contains(err.Error(), peer.ID(lacking.id).String()) {
				t.Errorf("the error %q does not name the peer", err)
			}
			if err := sender.ask(lacking.id, []byte("plain"), 0, time.Minute); err != nil {
				t.Errorf("a request that needs nothing: %v", err)
			}
		}
		if err := sender.ask(capable.id, []byte("new"), 0, time.Minute); err != nil {
			t.Errorf("to a capable peer: %v", err)
		}
	})
}
