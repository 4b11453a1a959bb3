package node_test

import (
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"

	"github.com/trans-net/transnet/node"
)

func TestAJoinerGetsPastACrowdOfIdleHosts(t *testing.T) {
	const crowd = 600 // more than the limit on inbound connections
	founder := start(t, node.Config{})
	neighbour := start(t, node.Config{Bootstrap: through(founder)})
	eventually(t, "the neighbour is protected", func() bool {
		return founder.Host().ConnManager().IsProtected(neighbour.ID(), "")
	})
	ringConn := founder.Host().Network().ConnsToPeer(neighbour.ID())[0]

	info := must(peer.AddrInfoFromP2pAddr(founder.Addrs()[0]))
	for range crowd {
		h := must(libp2p.New(
			libp2p.NoListenAddrs, libp2p.Transport(tcp.NewTCPTransport), libp2p.Security(noise.ID, noise.New),
			libp2p.ResourceManager(new(network.NullResourceManager)), libp2p.DisableMetrics(),
			libp2p.DisableIdentifyAddressDiscovery(),
		))
		t.Cleanup(func() { noError(t, h.Close()) })
		noError(t, h.Connect(patient(t), *info))
	}

	put(t, start(t, node.Config{Bootstrap: through(founder)}), "k", "v")
	wantValue(t, neighbour, "k", "v")
	if ringConn.IsClosed() {
		t.Error("the connection to the ring neighbour was closed")
	}
}
