package underlay

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func at(ips ...string) (addrs []ma.Multiaddr) {
	for _, ip := range ips {
		version := map[bool]int{false: 4, true: 6}[strings.Contains(ip, ":")]
		addrs = append(addrs, ma.StringCast(fmt.Sprintf("/ip%d/%s/tcp/4711", version, ip)))
	}
	return addrs
}

func TestAssess(t *testing.T) {
	const (
		public, outside, server = "192.0.0.70", "192.0.0.80", "192.0.0.90"
		private, loopback       = "10.0.0.2", "127.0.0.1"
		soon, late              = time.Second, time.Minute
	)
	circuit := []ma.Multiaddr{at(server)[0].Encapsulate(ma.StringCast("/p2p-circuit"))}
	seen := func(by, as string) []path { return []path{{at(by)[0], at(as)[0]}} }
	lan := []netip.Addr{netip.MustParseAddr(private)}
	for name, c := range map[string]struct {
		evidence
		kind             Kind
		reachable, relay bool
		first            ma.Multiaddr
	}{
		"no peer yet":      {evidence{own: at(loopback, public)}, Unknown, false, false, at(public)[0]},
		"awaiting AutoNAT": {evidence{own: at(public), waited: soon}, Unknown, false, false, at(public)[0]},
		"nobody can test":  {evidence{own: at(public), waited: late}, Unknown, true, false, at(public)[0]},
		"confirmed": {
			evidence{own: at(public), verdicts: tested(public, yes), waited: soon},
			Public, true, false, at(public)[0],
		},
		"IPv6 only": {
			evidence{own: at("2001:2::1"), verdicts: tested("2001:2::1", yes), waited: soon},
			Public, true, true, at("2001:2::1")[0],
		},
		"firewalled": {
			evidence{own: at(public), verdicts: tested(public, no), circuits: circuit, waited: late},
			Relayed, true, true, circuit[0],
		},
		"dialled in": {
			evidence{own: at(private), dialled: at(outside), waited: soon},
			Public, true, true, at(outside)[0],
		},
		"port forward": {
			evidence{own: at(private), mapped: at(outside), verdicts: tested(outside, yes), waited: soon},
			Public, true, true, at(outside)[0],
		},
		"NAT with relay":    {evidence{own: at(private), mapped: at(outside), circuits: circuit, waited: soon}, Relayed, true, true, circuit[0]},
		"NAT, looking":      {evidence{own: at(private), paths: seen(server, outside), waited: soon}, Unknown, false, true, at(private)[0]},
		"NAT without relay": {evidence{own: at(private), paths: seen(server, outside), waited: late}, None, false, true, at(private)[0]},
		"LAN":               {evidence{own: at(private), ips: lan, paths: seen("10.0.0.1", private), waited: soon}, Local, true, true, at(private)[0]},
		"container":         {evidence{own: at(private), ips: lan, paths: seen("10.1.0.1", "10.1.0.2"), waited: late}, None, false, true, at(private)[0]},
		"announced container": {
			evidence{own: at("10.1.0.2"), announced: true, ips: lan, paths: seen("10.1.0.1", "10.1.0.2"), waited: soon}, Local, true, true, at("10.1.0.2")[0],
		},
		"loopback, LAN peer": {evidence{own: at(loopback), ips: lan, paths: seen("10.0.0.1", private), waited: soon}, None, false, true, at(loopback)[0]},
	} {
		r := c.assess()
		if r.Kind != c.kind || r.Reachable != c.reachable || c.needsRelays() != c.relay || !r.Addrs[0].Equal(c.first) || r.Reachable != (r.Reason == "") {
			t.Errorf("%s: got %+v, needing relays: %v", name, r, c.needsRelays())
		}
	}
}

type idleRing struct{ protocol.Ring }

func (idleRing) Unreachable(overlay.ID) {}

// startPeer starts a host on loopback that speaks the protocol, with no ring behind it.
func startPeer(t *testing.T, networkName string) (*Host, *protocol.Service) {
	key, _, _ := crypto.GenerateEd25519Key(nil)
	listen := []ma.Multiaddr{ma.StringCast("/ip4/127.0.0.1/tcp/0")}
	h := must(NewHost(HostConfig{Key: key, Listen: listen, Resolver: madns.DefaultResolver}))
	t.Cleanup(func() { _ = h.Close() })
	wire := must(protocol.New(h, must(overlay.NewSpace(networkName, 20))))
	wire.ServeRing(idleRing{})
	t.Cleanup(wire.Close)
	return h, wire
}

func greet(t *testing.T, wire *protocol.Service, info peer.AddrInfo) {
	t.Helper()
	if err := wire.Greet(t.Context(), info); err != nil {
		t.Fatal(err)
	}
}

func TestARelayServesOnlyItsNetwork(t *testing.T) {
	relay, wire := startPeer(t, "ours")
	m := &Monitor{host: relay, wire: wire}
	if err := m.serveAsRelay(); err != nil {
		t.Fatal(err)
	}
	defer m.closers[0]() //nolint:errcheck // closing a relay cannot fail
	info := peer.AddrInfo{ID: relay.ID(), Addrs: relay.Addrs()}
	for name, want := range map[string]bool{"ours": true, "theirs": false} {
		h, wire := startPeer(t, name)
		_ = wire.Greet(t.Context(), info)
		if slot, err := client.Reserve(t.Context(), h, info); (err == nil) != want || want && slot.LimitData != 0 {
			t.Errorf("a node of network %q got %+v, %v", name, slot, err)
		}
	}
}
