package underlay

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/host/autonat"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
	"github.com/multiformats/go-multistream"

	"github.com/trans-net/transnet/internal/addrscope"
)

const (
	dialBackTimeout = 30 * time.Second // an AutoNAT server takes 15 s to report a failure
	resolveTimeout  = 5 * time.Second
)

// dialBack asks the peer on conn, over AutoNAT, to dial the IP address at which it sees us, at the ports of addrs.
func dialBack(ctx context.Context, h host.Host, conn network.Conn, addrs []ma.Multiaddr) network.Reachability {
	ctx, cancel := context.WithTimeout(ctx, dialBackTimeout)
	defer cancel()
	client := autonat.NewAutoNATClient(pinnedHost{h, conn}, func() []ma.Multiaddr { return addrs }, nil)
	err := client.DialBack(ctx, conn.RemotePeer())
	log.Debugw("asked for a dial back", "tester", conn.RemoteMultiaddr(), "addrs", addrs, "err", err)
	switch {
	case err == nil:
		return network.ReachabilityPublic
	case autonat.IsDialError(err):
		return network.ReachabilityPrivate
	}
	return network.ReachabilityUnknown
}

// A pinnedHost opens all streams on one connection. The plain host might choose a connection from another IP address.
type pinnedHost struct {
	host.Host
	conn network.Conn
}

// NewStream opens a stream for the first of the protocols, which lasts no longer than ctx.
func (h pinnedHost) NewStream(ctx context.Context, _ peer.ID, ids ...libp2pprotocol.ID) (network.Stream, error) {
	stream, err := h.conn.NewStream(ctx)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = stream.Reset() })
	if err := stream.SetProtocol(ids[0]); err != nil {
		return nil, err
	}
	if err := multistream.SelectProtoOrFail(ids[0], stream); err != nil {
		return nil, err
	}
	return stream, nil
}

// resolveName returns the IP addresses of the DNS name that addr starts with, or none if the lookup fails.
func resolveName(ctx context.Context, resolver *madns.Resolver, addr ma.Multiaddr) (ips []netip.Addr) {
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	resolved, err := resolver.Resolve(ctx, slices.Clone(addr[:1]))
	if err != nil {
		log.Debugw("cannot resolve an announced name", "name", addr[0].Value(), "err", err)
	}
	for _, found := range resolved {
		ips = append(ips, addrscope.IP(found))
	}
	return ips
}
