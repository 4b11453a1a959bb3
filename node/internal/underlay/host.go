// Package underlay builds a node's libp2p host and keeps it reachable: it detects NATs, reserves relays, serves as one,
// and punches holes. It also closes idle connections, and those of peers without a grant. It calls package protocol and
// the gate. Its callbacks ask for the node's routing table, and whether the node is a client.
package underlay

import (
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/pnet"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/p2p/transport/websocket"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/addrscope"
)

var log = logging.Logger("transnet/underlay")

// ErrInUse means that another process has something that the node needs for itself.
var ErrInUse = errors.New("in use")

// HostConfig describes a host of the node's own.
type HostConfig struct {
	Key      crypto.PrivKey
	Listen   []ma.Multiaddr
	Optional bool // an address may be skipped if the machine lacks its IP version
	Announce []ma.Multiaddr
	SwarmKey pnet.PSK
	Gate     *access.Gate
	UPnP     bool
	Resolver *madns.Resolver
	Metrics  prometheus.Registerer
}

// A Host is a libp2p host, with what a Monitor must know of how it was made.
type Host struct {
	host.Host
	own      bool         // false for a borrowed host
	traverse bool         // it can be reached from other machines, so NATs matter
	gate     *access.Gate // nil for a borrowed host, whose connections and other protocols are the caller's
	announce []ma.Multiaddr
	resolver *madns.Resolver
	metrics  prometheus.Registerer

	// dialled has the public addresses that peers have dialled. It is nil until there is a peer on the internet.
	dialled atomic.Pointer[[]ma.Multiaddr]
}

// Borrow wraps a host that belongs to the caller, who is then responsible for NAT traversal.
func Borrow(h host.Host) *Host { return &Host{Host: h} }

// Close closes the host, unless it is borrowed.
func (h *Host) Close() error {
	if !h.own {
		return nil
	}
	return h.Host.Close()
}

// NewHost starts a host with limits that suit an overlay on a machine of 1 GiB.
func NewHost(cfg HostConfig) (*Host, error) {
	listen, err := tryBinding(cfg.Listen, cfg.Optional)
	if err != nil {
		return nil, err
	}
	h := &Host{own: true, gate: cfg.Gate, announce: cfg.Announce, resolver: cfg.Resolver, metrics: cfg.Metrics}
	h.traverse = slices.ContainsFunc(slices.Concat(listen, cfg.Announce), func(addr ma.Multiaddr) bool {
		return addrscope.Of(addr) != addrscope.Machine
	})
	limits, err := limitOptions(cfg.Metrics != nil, cfg.Gate)
	if err != nil {
		return nil, err
	}
	muxer := *yamux.DefaultTransport
	muxer.MaxStreamWindowSize = 4 << 20 // on TCP, heartbeats can wait behind this much of a transfer

	var tcpOptions []any
	if !h.traverse {
		// Dialling from the listening port only helps through NATs, and makes simultaneous dials collide.
		tcpOptions = append(tcpOptions, tcp.DisableReuseport())
	}
	options := append(limits,
		libp2p.Identity(cfg.Key),
		libp2p.UserAgent("transnet"),
		libp2p.ListenAddrs(listen...),
		libp2p.AddrsFactory(h.identifyAddrs),
		libp2p.Transport(tcp.NewTCPTransport, tcpOptions...),
		libp2p.Transport(websocket.New),
		libp2p.Security(noise.ID, noise.New),
		libp2p.Security(libp2ptls.ID, libp2ptls.New),
		libp2p.Muxer(yamux.ID, &muxer),
		libp2p.MultiaddrResolver(swarm.ResolverFromMaDNS{Resolver: cfg.Resolver}),
		// Probes of dead peers and failed hole punches would make UDP and IPv6 look blocked.
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		// Our handshake learns the node's outside address from one peer, whereas identify needs four.
		// libp2p's collector also never closes its event subscription, which can hang the host's Close.
		libp2p.DisableIdentifyAddressDiscovery(),
	)
	if len(cfg.SwarmKey) > 0 {
		options = append(options, libp2p.PrivateNetwork(cfg.SwarmKey))
	} else {
		options = append(options, libp2p.Transport(quic.NewTransport))
	}
	if h.traverse {
		options = append(options,
			libp2p.EnableNATService(),
			libp2p.AutoNATServiceRateLimit(120, 3, time.Minute),
			// The monitor runs the reachability tests. libp2p's would stop the AutoNAT service if one address failed.
			libp2p.ForceReachabilityPublic(),
		)
	}
	if cfg.UPnP {
		options = append(options, libp2p.NATPortMap())
	}
	if cfg.Metrics != nil {
		options = append(options, libp2p.PrometheusRegisterer(cfg.Metrics))
	} else {
		options = append(options, libp2p.DisableMetrics())
	}
	if h.Host, err = libp2p.New(options...); err != nil {
		return nil, fmt.Errorf("starting libp2p: %w", err)
	}
	return h, nil
}

// identifyAddrs chooses the addresses that libp2p's own protocols give out. Identify tells every peer the same, so on
// the internet it gets only the public ones. The node's signed peer records carry the rest.
func (h *Host) identifyAddrs(addrs []ma.Multiaddr) []ma.Multiaddr {
	if len(h.announce) > 0 {
		addrs = h.announce
	}
	if dialled := h.dialled.Load(); dialled != nil {
		return ma.FilterAddrs(slices.Concat(addrs, *dialled), addrscope.Exposed)
	}
	return slices.Clone(addrs)
}

// tryBinding checks that the addresses are free, and returns the usable ones. Left to itself, libp2p would share a TCP
// port with another node, and would start as long as any one listener works.
func tryBinding(addrs []ma.Multiaddr, optional bool) ([]ma.Multiaddr, error) {
	const wsaAddrInUse = syscall.Errno(10048) // Windows
	var usable []ma.Multiaddr
	var failure error
	for _, addr := range ma.Unique(slices.Clone(addrs)) {
		switch err := bind(addr); {
		case err == nil:
			usable = append(usable, addr)
		case errors.Is(err, syscall.EADDRINUSE), errors.Is(err, wsaAddrInUse):
			return nil, fmt.Errorf("listen address %s is %w; stop the program that has it, or listen on another port", addr, ErrInUse)
		default:
			failure = fmt.Errorf("cannot listen on %s: %w", addr, err)
			if !optional {
				return nil, failure
			}
			log.Infow("skipping a listen address", "err", failure)
		}
	}
	if len(usable) == 0 {
		return nil, failure
	}
	return usable, nil
}

func bind(addr ma.Multiaddr) error {
	network, address, err := manet.DialArgs(addr[:2])
	if err != nil {
		return err
	}
	var socket io.Closer
	if addr[1].Code() == ma.P_TCP {
		socket, err = net.Listen(network, address)
	} else {
		socket, err = net.ListenPacket(network, address)
	}
	if err != nil {
		return err
	}
	return socket.Close()
}
