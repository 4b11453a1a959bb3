package node_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/host/autonat"
	"github.com/libp2p/go-libp2p/p2p/net/conngater"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/ping"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/trans-net/transnet/node"
)

// announcedIP makes a node offer its relay and AutoNAT. The tests' hosts refuse to dial it.
const announcedIP = "192.0.2.1"

func plainHost(t *testing.T, key crypto.PrivKey) host.Host {
	gater := must(conngater.NewBasicConnectionGater(nil))
	noError(t, gater.BlockAddr(net.ParseIP(announcedIP)))
	options := []libp2p.Option{
		libp2p.ListenAddrStrings(loopback), libp2p.ConnectionGater(gater),
		libp2p.DisableMetrics(), libp2p.DisableIdentifyAddressDiscovery(),
	}
	if key != nil {
		options = append(options, libp2p.Identity(key))
	}
	h := must(libp2p.New(options...))
	t.Cleanup(func() { noError(t, h.Close()) })
	return h
}

func connect(t *testing.T, from, to host.Host) {
	noError(t, from.Connect(patient(t), peer.AddrInfo{ID: to.ID(), Addrs: to.Network().ListenAddresses()}))
}

// services reports which of libp2p's protocols a node serves to a host.
func services(t *testing.T, h host.Host, n *node.Node) map[string]bool {
	ctx, cancel := context.WithCancel(patient(t))
	defer cancel() // or the ping would go on, and use up the few that a peer may have
	_, noRelay := client.Reserve(ctx, h, peer.AddrInfo{ID: n.ID()})
	// The test itself is refused, since it is for loopback, but only by a service that has read the request.
	noTest := autonat.NewAutoNATClient(h, func() []ma.Multiaddr { return nil }, nil).DialBack(ctx, n.ID())
	_, identified := h.Peerstore().Get(n.ID(), "AgentVersion")
	return map[string]bool{
		"identify":  identified == nil,
		"ping":      (<-ping.Ping(ctx, h, n.ID())).Error == nil,
		"the relay": noRelay == nil,
		"AutoNAT":   errors.As(noTest, new(autonat.Error)),
	}
}

func TestStrangerGetsNothingAndIsShownOut(t *testing.T) {
	t.Parallel()
	c := &club{t: t, authority: must(node.NewAuthority())}
	cfg := c.config(node.Terms{Name: "public"})
	cfg.Found, cfg.Announce = true, []string{"/ip4/" + announcedIP + "/tcp/4711"}
	n := start(t, cfg)
	c.members = []*node.Node{n}

	stranger := plainHost(t, nil)
	connect(t, stranger, n.Host())
	for service, served := range services(t, stranger, n) {
		if served {
			t.Errorf("a stranger is served %s", service)
		}
	}
	eventually(t, "the stranger's connection is closed", func() bool { return len(n.Host().Network().ConnsToPeer(stranger.ID())) == 0 })

	// The same checks pass for a member, and its connection lasts until it is revoked.
	listening := ma.FilterAddrs(n.Host().Network().ListenAddresses(), manet.IsIPLoopback)[0]
	guest := c.config(node.Terms{Name: "guest", Bootstrap: []string{fmt.Sprintf("%s/p2p/%s", listening, n.ID())}})
	guest.Host = plainHost(t, guest.Invitation.Identity())
	member := start(t, guest)
	noError(t, guest.Host.Network().ClosePeer(n.ID())) // identify ran before the grant was shown
	eventually(t, "a member is served all", func() bool {
		return !slices.Contains(slices.Collect(maps.Values(services(t, guest.Host, n))), false)
	})
	must(n.ForcePublish(patient(t), must(c.authority.Revoke(node.Revocation{Peer: member.ID()}))))
	eventually(t, "its connection is closed", func() bool { return len(n.Host().Network().ConnsToPeer(member.ID())) == 0 })
}

func TestCallersHostKeepsItsOtherProtocols(t *testing.T) {
	t.Parallel()
	c := &club{t: t, authority: must(node.NewAuthority())}
	own, other := plainHost(t, nil), plainHost(t, nil)
	own.SetStreamHandler("/echo", func(s network.Stream) {
		_, _ = io.Copy(s, s)
		_ = s.Close()
	})
	cfg := c.config(node.Terms{Name: "own", Peer: own.ID()})
	cfg.Found, cfg.Host = true, own
	c.members = []*node.Node{start(t, cfg)}

	connect(t, other, own)
	echo := must(other.NewStream(patient(t), own.ID(), "/echo"))
	wantError(t, refusal(t, node.Config{Host: other, Bootstrap: through(c.members[0])}), node.ErrDenied, "transnet admit")
	c.publish(c.authority.Revoke(node.Revocation{Peer: other.ID()}))

	must(echo.Write([]byte("still here")))
	noError(t, echo.CloseWrite())
	if got := must(io.ReadAll(echo)); string(got) != "still here" || (<-ping.Ping(patient(t), other, own.ID())).Error != nil {
		t.Errorf("the caller's protocol gave %q, or ping failed", got)
	}
}
