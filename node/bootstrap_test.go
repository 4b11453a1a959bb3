package node_test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

func TestAnotherNetworkIsRefusedWithBothValues(t *testing.T) {
	first := start(t, node.Config{Network: "red", Symbols: 8})
	n := must(launch(t, node.Config{Network: "blue", Bootstrap: through(first)}))
	wantError(t, n.WaitReady(patient(t)), node.ErrMismatch, `"red" with 8 symbols, and this node in "blue" with 20`)
	_, err := n.Get(patient(t), "c", []byte("k"))
	wantError(t, err, node.ErrMismatch, "--network")
}

func TestSwarmKeyClosesANetwork(t *testing.T) {
	newKey := func() []byte { return must(node.ParseSwarmKey([]byte(node.GenerateSwarmKey()))) }
	key := newKey()
	first := start(t, node.Config{SwarmKey: key})
	put(t, first, "k", "v")
	var outsiders []*node.Node
	for _, wrong := range [][]byte{nil, newKey()} {
		outsiders = append(outsiders, must(launch(t, node.Config{SwarmKey: wrong, Bootstrap: through(first)})))
	}
	for _, n := range outsiders {
		eventually(t, "it hints at the key", func() bool { return strings.Contains(n.Status().Reason, "--swarm-key") })
		if n.Ready() {
			t.Error("a node without the key is ready")
		}
	}
	if peers := first.Host().Network().Peers(); len(peers) > 0 {
		t.Errorf("%v are connected without the key", peers)
	}
	wantValue(t, start(t, node.Config{SwarmKey: key, Bootstrap: through(first)}), "k", "v")
}

func TestBootstrapAddressesOfEveryKind(t *testing.T) {
	listen := []string{loopback, "/ip4/127.0.0.1/udp/0/quic-v1", loopback + "/ws"}
	if l, err := net.Listen("tcp6", "[::1]:0"); err == nil {
		_ = l.Close()
		listen = append(listen, "/ip6/::1/tcp/0")
	}
	first := start(t, node.Config{Listen: listen})
	var addrs []string
	for _, addr := range first.Addrs() {
		addrs = append(addrs, addr.String())
	}
	port := must(first.Addrs()[0].ValueForProtocol(ma.P_TCP))
	byName := fmt.Sprintf("/dns/seed.test/tcp/%s/p2p/%s", port, first.ID())
	resolver := must(madns.NewResolver(madns.WithDefaultResolver(&madns.MockResolver{
		IP: map[string][]net.IPAddr{"seed.test": {{IP: net.IPv4(127, 0, 0, 1)}}},
		TXT: map[string][]string{
			"_dnsaddr.all.test":  {"dnsaddr=/dnsaddr/loop.test", "dnsaddr=/dnsaddr/one.test", "dnsaddr=" + nobody(t)[0]},
			"_dnsaddr.one.test":  {"dnsaddr=" + byName},
			"_dnsaddr.loop.test": {"dnsaddr=/dnsaddr/loop.test"},
		},
	})))

	nodes := []*node.Node{first}
	for _, addr := range append(addrs, byName, "/dnsaddr/all.test", "/dnsaddr/one.test/p2p/"+first.ID().String()) {
		nodes = append(nodes, start(t, node.Config{Listen: listen, Bootstrap: []string{addr}, Resolver: resolver}))
	}
	noError(t, testnet.Settle(patient(t), nodes))

	for addr, want := range map[string]string{"/dnsaddr/none.test": "no dnsaddr record", "/dnsaddr/loop.test": "too deeply"} {
		n := must(launch(t, node.Config{Bootstrap: []string{addr}, Resolver: resolver}))
		eventually(t, "it says "+want, func() bool { return strings.Contains(n.Status().Reason, want) })
	}
}

func TestABootstrapAddressThatCannotBeDialledIsRefusedByName(t *testing.T) {
	id := "/p2p/" + start(t, node.Config{}).ID().String()
	for addr, onTCP := range map[string]bool{
		"/ip4/127.0.0.1/udp/1/webrtc-direct":        false,
		"/ip4/127.0.0.1/udp/1/quic-v1/webtransport": false,
		"/dns4/seed.test/udp/1":                     false,
		"/ip4/127.0.0.1/udp/1/quic-v1":              true,
		"/dns4/seed.test/tcp/443/wss":               true,
	} {
		cfg := node.Config{Bootstrap: []string{addr + id}, Resolver: new(hangingDNS).resolver()}
		if onTCP {
			cfg.Host = newHost(t)
		}
		wantError(t, errorOf(launch(t, cfg)), node.ErrInvalid, addr+id+`" is for a transport that`)
	}
}

func TestAnnounceReplacesTheAddresses(t *testing.T) {
	n := start(t, node.Config{Announce: []string{"/ip4/127.0.0.2/tcp/4000"}})
	if got, want := fmt.Sprint(n.Addrs()), fmt.Sprintf("[/ip4/127.0.0.2/tcp/4000/p2p/%s]", n.ID()); got != want {
		t.Errorf("it advertises %s, want %s", got, want)
	}
}

func TestAClientHoldsNoData(t *testing.T) {
	nw := startNetwork(t, testnet.Options{Nodes: 2})
	client := start(t, node.Config{Client: true, Bootstrap: through(nw.Nodes[0])})
	put(t, client, "k", "v")
	wantValue(t, nw.Nodes[1], "k", "v")
	if s, ring := client.Status(), must(client.Ring(patient(t))); s.Member || s.Storage.Records > 0 || s.Reason == "" || len(ring) != 2 {
		t.Errorf("the client is %+v, and sees a ring of %d", s, len(ring))
	}
	noError(t, client.Leave(patient(t)))
}

// denyAll is the resource manager of a host that has no room for a connection.
type denyAll struct{ network.NullResourceManager }

func (*denyAll) OpenConnection(network.Direction, bool, ma.Multiaddr) (network.ConnManagementScope, error) {
	return nil, network.ErrResourceLimitExceeded
}

func TestAJoinerThatIsTurnedAwayHearsOfLimits(t *testing.T) {
	key := must(node.ParseSwarmKey([]byte(node.GenerateSwarmKey())))
	for _, c := range []struct {
		listen string
		key    []byte
	}{{loopback, nil}, {loopback, key}, {"/ip4/127.0.0.1/udp/0/quic-v1", nil}} {
		full := must(libp2p.New(
			libp2p.ListenAddrStrings(c.listen), libp2p.PrivateNetwork(c.key), libp2p.ResourceManager(new(denyAll)),
			libp2p.DisableIdentifyAddressDiscovery(),
		))
		t.Cleanup(func() { noError(t, full.Close()) })
		addr := fmt.Sprintf("%s/p2p/%s", full.Addrs()[0], full.ID())
		n := must(launch(t, node.Config{SwarmKey: c.key, Bootstrap: []string{addr}}))
		if advice := finding(t, n, "bootstrap").Advice; !strings.Contains(advice, "limit on connections") {
			t.Errorf("turned away at %s, it advises: %s", addr, advice)
		}
	}
}
