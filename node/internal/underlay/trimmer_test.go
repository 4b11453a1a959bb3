package underlay

import (
	"context"
	"testing"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
)

// A slowStore answers when it is released.
type slowStore struct{ asked, release chan struct{} }

func (s slowStore) Handle(ctx context.Context, _ overlay.ID, _ *storepb.Request) *storepb.Response {
	close(s.asked)
	select {
	case <-s.release:
	case <-ctx.Done():
	}
	return new(storepb.Response)
}

func TestIdlePeersMakeRoomAndOthersStay(t *testing.T) {
	const crowd = 600 // more than the limit on inbound connections
	server, wire := startPeer(t, "ours")
	store := slowStore{make(chan struct{}), make(chan struct{})}
	wire.ServeStore(store)
	m := must(Watch(server, wire, func() []peer.ID { return nil }, func() bool { return false }))
	defer m.Close()
	if err := m.serveAsRelay(); err != nil {
		t.Fatal(err)
	}
	info := peer.AddrInfo{ID: server.ID(), Addrs: server.Addrs()}

	stay := make(map[string]network.Conn)
	for _, role := range []string{"neighbour", "long link", "relayed"} {
		h, wire := startPeer(t, "ours")
		greet(t, wire, info)
		stay[role] = server.Network().ConnsToPeer(h.ID())[0]
		if role == "relayed" {
			must(client.Reserve(t.Context(), h, info))
		}
	}
	server.ConnManager().Protect(stay["neighbour"].RemotePeer(), "ring")
	server.ConnManager().TagPeer(stay["long link"].RemotePeer(), "link", 1)

	_, caller := startPeer(t, "ours")
	greet(t, caller, info)
	answered := make(chan error, 1)
	go func() {
		_, err := caller.Call(t.Context(), overlay.ID(server.ID()), new(storepb.Request))
		answered <- err
	}()
	<-store.asked

	for range crowd {
		_, idle := startPeer(t, "ours")
		greet(t, idle, info)
	}
	close(store.release)
	if err := <-answered; err != nil {
		t.Errorf("the call in flight failed: %v", err)
	}
	for role, conn := range stay {
		if conn.IsClosed() {
			t.Errorf("the connection of the %s peer was closed", role)
		}
	}
}
