package underlay

import (
	"net/netip"
	"time"

	"github.com/libp2p/go-libp2p"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/net/connmgr"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/libp2p/go-libp2p/x/rate"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/protocol"
)

// The limits are the same on every machine, so that a network behaves alike on all of them.
// docs/operating/deploying.md lists them.
const (
	maxConns = 768

	// One address can be a NAT with many nodes behind it, or a relay, to which all connections through it are counted.
	connsPerAddress    = 256
	newConnsPerAddress = 20 // a second
	ip4SourceBits      = 32
	ip6SourceBits      = 56

	maxReservations      = 128
	reservationsPerIP    = 64
	circuitsPerPeer      = 128
	maxCircuits          = 512
	relayBuffer          = 16 << 10
	reservationLifetime  = time.Hour
	streamsPerPeer       = 16 // of the node's own protocol
	memoryForFrames      = 128 << 20
	memoryForFramesOfOne = 24 << 20
	messagesPerPeer      = protocol.MessagesPerPeer * 3 / 2 // a receiver frees each stream a moment later than its sender
)

var (
	// A node needs up to about 200 connections for routing links in both directions, and 128 for peers that it relays
	// for. The rest of the inbound limit is for handshakes, and for connections that are being closed.
	nodeQuota    = quota{above: 384, downTo: 352, newcomers: 128}
	addressQuota = quota{above: 192, downTo: 176, newcomers: 64}
)

func limitOptions(metrics bool, gate *access.Gate) ([]libp2p.Option, error) {
	defaults := rcmgr.DefaultLimits
	libp2p.SetDefaultServiceLimits(&defaults)
	streams := func(n rcmgr.LimitVal, memory rcmgr.LimitVal64) rcmgr.ResourceLimits {
		return rcmgr.ResourceLimits{Streams: n, StreamsInbound: n, StreamsOutbound: n, Memory: memory}
	}
	relayed, relayedForOne := streams(2*maxCircuits+64, 64<<20), streams(circuitsPerPeer+16, 16<<20)
	limits := rcmgr.PartialLimitConfig{
		// Most of this memory is reserved but never used: yamux counts a full window for each stream.
		System: rcmgr.ResourceLimits{
			Conns: maxConns, ConnsInbound: maxConns * 3 / 4, ConnsOutbound: maxConns, FD: maxConns,
			Streams: 4096, StreamsInbound: 3072, StreamsOutbound: 4096, Memory: 768 << 20,
		},
		Transient: rcmgr.ResourceLimits{
			Conns: 256, ConnsInbound: 128, ConnsOutbound: 256, FD: 256,
			Streams: 512, StreamsInbound: 256, StreamsOutbound: 512, Memory: 64 << 20,
		},
		PeerDefault: streams(2*circuitsPerPeer, 96<<20),
		Protocol: map[libp2pprotocol.ID]rcmgr.ResourceLimits{
			protocol.ID: streams(2048, memoryForFrames), proto.ProtoIDv2Hop: relayed, proto.ProtoIDv2Stop: relayed,
			protocol.MessagesID: {Streams: 2048, StreamsInbound: 1536, StreamsOutbound: 512, Memory: memoryForFrames},
		},
		ProtocolPeer: map[libp2pprotocol.ID]rcmgr.ResourceLimits{
			protocol.ID:         streams(streamsPerPeer, memoryForFramesOfOne),
			proto.ProtoIDv2Hop:  relayedForOne,
			proto.ProtoIDv2Stop: relayedForOne,
			protocol.MessagesID: {
				Streams: 2 * messagesPerPeer, StreamsInbound: messagesPerPeer, StreamsOutbound: messagesPerPeer, Memory: memoryForFramesOfOne,
			},
		},
		Service:     map[string]rcmgr.ResourceLimits{relay.ServiceName: relayed},
		ServicePeer: map[string]rcmgr.ResourceLimits{relay.ServiceName: relayedForOne},
	}.Build(defaults.Scale(1<<30, maxConns))

	perAddress := rate.Limit{RPS: newConnsPerAddress, Burst: connsPerAddress}
	options := []rcmgr.Option{
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: ip4SourceBits, ConnCount: connsPerAddress}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: ip6SourceBits, ConnCount: connsPerAddress}},
		),
		rcmgr.WithConnRateLimiters(&rate.Limiter{
			NetworkPrefixLimits: []rate.PrefixLimit{
				{Prefix: netip.MustParsePrefix("127.0.0.0/8")},
				{Prefix: netip.MustParsePrefix("::1/128")},
			},
			SubnetRateLimiter: rate.SubnetLimiter{
				IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: ip4SourceBits, Limit: perAddress}},
				IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: ip6SourceBits, Limit: perAddress}},
				GracePeriod:      time.Minute,
			},
		}),
	}
	if !metrics {
		options = append(options, rcmgr.WithMetricsDisabled())
	}
	resources, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits), options...)
	if err != nil {
		return nil, err
	}
	if !gate.IsOpen() {
		resources = gatedResources{resources, gate}
	}
	// Without watermarks the manager closes nothing, and only keeps the tags that the trimmer reads.
	conns, err := connmgr.NewConnManager(0, 0)
	if err != nil {
		_ = resources.Close()
		return nil, err
	}
	return []libp2p.Option{libp2p.ResourceManager(resources), libp2p.ConnectionManager(conns)}, nil
}

// relayResources sets no limit on a circuit's time or bytes: between symmetric NATs it is the only path there is.
func relayResources() relay.Resources {
	r := relay.DefaultResources()
	r.Limit = nil
	r.ReservationTTL = reservationLifetime
	r.MaxReservations, r.MaxReservationsPerIP, r.MaxReservationsPerASN = maxReservations, reservationsPerIP, maxReservations
	r.MaxCircuits, r.BufferSize = circuitsPerPeer, relayBuffer
	return r
}
