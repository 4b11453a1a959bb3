package node_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/trans-net/transnet/node"
)

// hangingDNS answers only for quick.test, and counts the lookups that were given up as too slow.
type hangingDNS struct{ timedOut atomic.Int32 }

func (d *hangingDNS) hang(ctx context.Context) error {
	<-ctx.Done()
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		d.timedOut.Add(1)
	}
	return ctx.Err()
}

func (d *hangingDNS) LookupIPAddr(ctx context.Context, name string) ([]net.IPAddr, error) {
	if name == "quick.test" {
		return []net.IPAddr{{IP: net.IPv4(127, 0, 0, 1)}}, nil
	}
	return nil, d.hang(ctx)
}

func (d *hangingDNS) LookupTXT(ctx context.Context, _ string) ([]string, error) {
	return nil, d.hang(ctx)
}

func (d *hangingDNS) resolver() *madns.Resolver {
	return must(madns.NewResolver(madns.WithDefaultResolver(d)))
}

func portOf(n *node.Node) string { return must(n.Addrs()[0].ValueForProtocol(ma.P_TCP)) }

func TestNoAddressWaitsForTheLookupOfAnother(t *testing.T) {
	t.Parallel()
	seed := start(t, node.Config{})
	at := func(host string) string { return fmt.Sprintf("%s/tcp/%s/p2p/%s", host, portOf(seed), seed.ID()) }
	for _, good := range []string{"/ip4/127.0.0.1", "/dns4/quick.test"} {
		dns := new(hangingDNS)
		start(t, node.Config{Bootstrap: []string{"/dnsaddr/slow.test", at("/dns4/slow.test"), at(good)}, Resolver: dns.resolver()})
		if dns.timedOut.Load() > 0 {
			t.Errorf("%s was tried only after a lookup had timed out", good)
		}
	}

	stuck := must(launch(t, node.Config{Bootstrap: []string{at("/dns4/slow.test")}, Resolver: new(hangingDNS).resolver()}))
	eventually(t, "it names DNS", func() bool { return strings.Contains(stuck.Status().Reason, "DNS lookup of slow.test") })
}

func TestAnAnnouncedNameThatHangsHidesNoOtherAddress(t *testing.T) {
	t.Parallel()
	dns := new(hangingDNS)
	seed := start(t, node.Config{Resolver: dns.resolver()})
	free := must(net.Listen("tcp4", "127.0.0.1:0"))
	port := free.Addr().(*net.TCPAddr).Port
	noError(t, free.Close())
	direct := fmt.Sprint("/ip4/127.0.0.1/tcp/", port)
	named := start(t, node.Config{
		Listen: []string{direct}, Announce: []string{fmt.Sprint("/dns4/slow.test/tcp/", port), direct},
		Bootstrap: through(seed), Resolver: new(hangingDNS).resolver(),
	})
	newcomer := start(t, node.Config{Bootstrap: through(seed), Resolver: dns.resolver()})
	awaitRing(t, seed, named, newcomer)
	if dns.timedOut.Load() > 0 {
		t.Error("the announced IP address was tried only after a lookup had timed out")
	}
}
