package node

import (
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
)

type nowhere struct{}

func (nowhere) Send(overlay.ID, overlay.Message) {}

func TestOnlyAKnownPeerStopsOnlyAYoungNode(t *testing.T) {
	for _, c := range []struct {
		witness peer.ID
		age     time.Duration
		stops   bool
	}{{"neighbour", 0, true}, {"stranger", 0, false}, {"neighbour", time.Hour, false}} {
		n, err := Start(t.Context(), Config{Listen: []string{"/ip4/127.0.0.1/tcp/0"}})
		if err != nil {
			t.Fatal(err)
		}
		// A second Node on the same parts, whose age and ring can be set without a race.
		told := &Node{cfg: n.cfg, host: n.host, ctx: n.ctx, cancel: n.cancel, started: time.Now().Add(-c.age)}
		told.ring = overlay.Start(overlay.Config{
			Space: n.space, Self: overlay.ID(n.ID()), Remembered: []overlay.ID{"neighbour"},
		}, nowhere{})
		told.noteTwins(protocol.Twins{Peer: n.ID(), Witness: c.witness, Later: true})
		if n.Err() != nil != c.stops || len(told.checkTwins()) > 0 != (c.witness == "neighbour") {
			t.Errorf("%+v gave %v and %v", c, n.Err(), told.checkTwins())
		}
		told.ring.Close()
		if err := n.Close(); err != nil {
			t.Error(err)
		}
	}
}
