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
	"github.com/libp2p/go-libp2p/core/protocol"
	mocknet "github.com/libp2p/go-libp2p/p2p/net/mock"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/overlay"
)

// RoundTrips gives the round trip between two hosts.
type RoundTrips func(a, b overlay.ID) time.Duration

// Memory makes hosts that can all dial each other without a socket. It links two of them at their
// first dial, because linking a thousand in advance takes more memory than the nodes do.
type Memory struct {
	mock      mocknet.Mocknet
	roundTrip RoundTrips
	hosts     int

	linking sync.Mutex
}

// NewMemory returns a network with no hosts. Its links have no delay if roundTrip is nil.
func NewMemory(roundTrip RoundTrips) *Memory {
	return &Memory{mock: mocknet.New(), roundTrip: roundTrip}
}

// NewHost adds a host. It is not for concurrent use.
func (m *Memory) NewHost() (host.Host, error) {
	// Mocknet's own generator uses slower and longer keys than a real node has.
	key, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		return nil, err
	}
	m.hosts++
	// Loopback addresses turn off compression, which would cost each node some megabytes.
	h, err := m.mock.AddPeer(key, ma.StringCast(fmt.Sprintf("/ip4/127.1.%d.%d/tcp/4711", m.hosts/256, m.hosts%256)))
	if err != nil {
		return nil, err
	}
	return linkingHost{h, linkingNetwork{h.Network(), m}}, nil
}

// Close closes all hosts.
func (m *Memory) Close() error { return m.mock.Close() }

func (m *Memory) link(a, b peer.ID) error {
	m.linking.Lock()
	defer m.linking.Unlock()
	if len(m.mock.LinksBetweenPeers(a, b)) > 0 {
		return nil
	}
	link, err := m.mock.LinkPeers(a, b)
	if err == nil && m.roundTrip != nil {
		link.SetOptions(mocknet.LinkOptions{Latency: m.roundTrip(overlay.ID(a), overlay.ID(b)) / 2})
	}
	return err
}

type linkingHost struct {
	host.Host
	network linkingNetwork
}

func (h linkingHost) Network() network.Network { return h.network }

func (h linkingHost) Connect(ctx context.Context, to peer.AddrInfo) error {
	if err := h.network.memory.link(h.ID(), to.ID); err != nil {
		return err
	}
	return h.Host.Connect(ctx, to)
}

func (h linkingHost) NewStream(ctx context.Context, to peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	if err := h.network.memory.link(h.ID(), to); err != nil {
		return nil, err
	}
	return h.Host.NewStream(ctx, to, protocols...)
}

type linkingNetwork struct {
	network.Network
	memory *Memory
}

func (n linkingNetwork) DialPeer(ctx context.Context, id peer.ID) (network.Conn, error) {
	if err := n.memory.link(n.LocalPeer(), id); err != nil {
		return nil, err
	}
	return n.Network.DialPeer(ctx, id)
}
