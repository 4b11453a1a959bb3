package node_test

import (
	"bytes"
	"crypto/rand"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/node"
)

func newHost(t *testing.T, options ...libp2p.Option) host.Host {
	h := must(libp2p.New(append(options, libp2p.ListenAddrStrings(loopback), libp2p.Transport(tcp.NewTCPTransport),
		libp2p.DisableIdentifyAddressDiscovery())...))
	t.Cleanup(func() { h.Close() })
	return h
}

// behindRelay returns a host that advertises nothing but a circuit through a relay of its own.
func behindRelay(t *testing.T, options ...relay.Option) host.Host {
	relayHost := newHost(t)
	service := must(relay.New(relayHost, options...))
	t.Cleanup(func() { service.Close() })
	circuit := relayHost.Addrs()[0].Encapsulate(ma.StringCast("/p2p/" + relayHost.ID().String() + "/p2p-circuit"))
	h := newHost(t, libp2p.AddrsFactory(func([]ma.Multiaddr) []ma.Multiaddr { return []ma.Multiaddr{circuit} }))
	must(client.Reserve(patient(t), h, peer.AddrInfo{ID: relayHost.ID(), Addrs: relayHost.Addrs()}))
	return h
}

var beyondARelaysLimit = func() []byte {
	value := make([]byte, 200<<10)
	_, _ = rand.Read(value) // never fails
	return value
}()

func TestAHostBehindARelayIsAMemberOnlyIfThatHasNoLimits(t *testing.T) {
	t.Parallel()
	founder := start(t, node.Config{})
	limited := start(t, node.Config{Host: behindRelay(t), Bootstrap: through(founder)})
	if status := limited.Status(); status.Member || !strings.Contains(status.Reason, "relay that cuts") {
		t.Errorf("behind a stock relay, member is %v because %q", status.Member, status.Reason)
	}
	if f := finding(t, limited, "reachability"); f.Severity != node.Problem || !strings.Contains(f.Advice, "WithInfiniteLimits") {
		t.Errorf("doctor says %+v", f)
	}
	unlimited := start(t, node.Config{Host: behindRelay(t, relay.WithInfiniteLimits()), Bootstrap: through(founder)})
	if status := unlimited.Status(); !status.Member || status.Reachability != node.ReachRelayed {
		t.Errorf("behind a relay without limits, member is %v and reachability %v", status.Member, status.Reachability)
	}
	must(limited.Put(patient(t), "c", []byte("k"), beyondARelaysLimit))
	if got := must(unlimited.Get(patient(t), "c", []byte("k"))); !bytes.Equal(got.Value, beyondARelaysLimit) {
		t.Errorf("got a value of %d bytes", len(got.Value))
	}
}

func TestWhatALimitedCircuitCannotCarryIsRefused(t *testing.T) {
	t.Parallel()
	founder := start(t, node.Config{Host: behindRelay(t)})
	guest := start(t, node.Config{Host: behindRelay(t), Bootstrap: through(founder)})
	put(t, guest, "small", "passes")
	must(founder.Put(patient(t), "c", []byte("k"), beyondARelaysLimit))
	_, err := guest.Put(patient(t), "c", []byte("k"), beyondARelaysLimit)
	wantError(t, err, node.ErrUnavailable, "their relay cuts a circuit at 131072")
	_, err = guest.Get(patient(t), "c", []byte("k"))
	wantError(t, err, node.ErrUnavailable, "their relay cuts a circuit at 131072")
	if f := finding(t, guest, "links"); f.Severity != node.Problem {
		t.Errorf("doctor says %+v", f)
	}
}

func TestCloseDoesNotWaitForASilentRelay(t *testing.T) {
	t.Parallel()
	relayHost := newHost(t)
	asked := make(chan struct{})
	markAsked := sync.OnceFunc(func() { close(asked) })
	relayHost.SetStreamHandler(proto.ProtoIDv2Hop, func(network.Stream) { markAsked() })
	circuit := relayHost.Addrs()[0].Encapsulate(ma.StringCast("/p2p/" + relayHost.ID().String() + "/p2p-circuit"))
	h := newHost(t, libp2p.AddrsFactory(func([]ma.Multiaddr) []ma.Multiaddr { return []ma.Multiaddr{circuit} }))
	n := must(launch(t, node.Config{Host: h, Bootstrap: through(start(t, node.Config{}))}))
	<-asked
	// Left to itself, the request would end only after ReserveTimeout.
	deadline := time.Now().Add(client.ReserveTimeout / 2)
	if noError(t, n.Close()); time.Now().After(deadline) {
		t.Error("Close waited for the relay")
	}
}
