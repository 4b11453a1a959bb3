package testnet

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	mocknet "github.com/libp2p/go-libp2p/p2p/net/mock"
	ma "github.com/multiformats/go-multiaddr"
)

// memory makes hosts that can all dial each other without a socket. It links two of them at their
// first dial, because linking a thousand in advance takes more memory than the nodes do.
type memory struct {
	mock  mocknet.Mocknet
	hosts int

	linking sync.Mutex
}

func newMemory(latency time.Duration) *memory {
	m := &memory{mock: mocknet.New()}
	m.mock.SetLinkDefaults(mocknet.LinkOptions{Latency: latency})
	return m
}

func (m *memory) newHost() (host.Host, error) {
	// Mocknet's own generator uses slower and longer keys than a real node has.
	key, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		return nil, err
	}
	m.hosts++
	h, err := m.mock.AddPeer(key, ma.StringCast(fmt.Sprintf("/ip6/100::%x/tcp/4711", m.hosts)))
	if err != nil {
		return nil, err
	}
	return linkingHost{h, linkingNetwork{h.Network(), m}}, nil
}

func (m *memory) link(a, b peer.ID) error {
	m.linking.Lock()
	defer m.linking.Unlock()
	if len(m.mock.LinksBetweenPeers(a, b)) > 0 {
		return nil
	}
	_, err := m.mock.LinkPeers(a, b)
	return err
}

type linkingHost struct {
	host.Host
	network linkingNetwork
}

func (h linkingHost) Network() network.Network { return h.network }

type linkingNetwork struct {
	network.Network
	memory *memory
}

func (n linkingNetwork) DialPeer(ctx context.Context, id peer.ID) (network.Conn, error) {
	if err := n.memory.link(n.LocalPeer(), id); err != nil {
		return nil, err
	}
	return n.Network.DialPeer(ctx, id)
}
