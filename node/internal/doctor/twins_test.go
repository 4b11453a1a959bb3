package doctor

import (
	"errors"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	mocknet "github.com/libp2p/go-libp2p/p2p/net/mock"

	"github.com/trans-net/transnet/node/internal/incident"
	"github.com/trans-net/transnet/node/internal/stack"
	"github.com/trans-net/transnet/node/internal/underlay"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
)

type nowhere struct{}

func (nowhere) Send(overlay.ID, overlay.Message) {}

func TestOnlyAKnownPeerStopsOnlyAYoungNode(t *testing.T) {
	network := mocknet.New()
	defer network.Close()
	h, errHost := network.GenPeer()
	space, errSpace := overlay.NewSpace("test", 8)
	if err := errors.Join(errHost, errSpace); err != nil {
		t.Fatal(err)
	}
	ring := overlay.Start(overlay.Config{Space: space, Self: overlay.ID(h.ID()), Remembered: []overlay.ID{"neighbour"}}, nowhere{})
	defer ring.Close()
	for _, c := range []struct {
		witness peer.ID
		age     time.Duration
		stops   bool
	}{{"neighbour", 0, true}, {"stranger", 0, false}, {"neighbour", time.Hour, false}} {
		s := &stack.Stack{Heartbeat: time.Second, Host: underlay.Borrow(h), Ring: ring, Started: time.Now().Add(-c.age)}
		d := &Doctor{Stack: s, Incidents: new(incident.Journals)}
		err := d.NoteTwins(protocol.Twins{Peer: h.ID(), Witness: c.witness, Later: true})
		if err != nil != c.stops || len(d.checkTwins()) > 0 != (c.witness == "neighbour") {
			t.Errorf("%+v gave %v and %v", c, err, d.checkTwins())
		}
	}
}
