package natlab

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/node"
)

// publicNet6 is reserved for benchmarks, yet libp2p takes its addresses for public ones.
const publicNet6 = "2001:2::"

func TestDualStack(t *testing.T) {
	testenv.SkipUnlessLong(t)
	requireLab(t)
	binary := release(t)
	var running sync.WaitGroup
	for name, scenario := range map[string]func(*testing.T, *machine, string){
		"IPv6 firewalled": ip6Firewalled,
		"IPv4 behind NAT": ip4BehindNAT,
	} {
		running.Go(func() { t.Run(name, func(t *testing.T) { scenario(t, newInternet(t), binary) }) })
	}
	running.Wait()
}

// ip6Firewalled has a server that joins over IPv6, so that only its closed address is tested at first.
func ip6Firewalled(t *testing.T, internet *machine, binary string) {
	first := internet.public(70).withIP6(70).run(binary, "--listen", "/ip6/::/tcp/4711")
	m := internet.public(71).withIP6(71)
	m.sh(`nft 'add table ip6 wall; add chain ip6 wall in { type filter hook input priority 0; };
		add rule ip6 wall in iifname "wan" meta l4proto { tcp, udp } ct state new drop'`)
	server := m.run(binary, first.viaIP6(70)...)
	within(t, time.Minute, "the closed address is withdrawn", func() error {
		return errors.Join(server.advertises(publicNet6+"71", false), oneRing(first, server))
	})
	noError(t, server.advertises(server.ip, true))

	second := internet.public(72).withIP6(72).run(binary, server.via(server.ip)...)
	within(t, time.Minute, "the open address is confirmed", func() error {
		return errors.Join(server.is(node.ReachPublic), oneRing(first, second, server))
	})
	noError(t, errors.Join(server.advertises(server.ip, true), server.advertises(publicNet6+"71", false)))
	noError(t, exchange(second, server))
	if out, _ := server.transnet(nil, "doctor"); !bytes.Contains(out, []byte("failed: /ip6/"+publicNet6+"71/")) {
		t.Errorf("doctor does not name the closed address:\n%s", out)
	}
}

// ip4BehindNAT has a node whose open IPv6 address must not vouch for its NAT's IPv4 address, nor suffer for it.
func ip4BehindNAT(t *testing.T, internet *machine, binary string) {
	first := internet.public(70).withIP6(70).run(binary, "--listen", "/ip6/::/tcp/4711")
	second := internet.public(71).withIP6(71).run(binary, append(first.viaIP6(70), "--announce",
		"/ip4/"+publicNet+"71/tcp/4711")...)
	router := internet.public(80).nat(symmetric).withIP6(80)
	router.sh("ip addr add 2001:2:1::1/64 dev lan nodad; echo 1 >/proc/sys/net/ipv6/conf/all/forwarding")
	home := router.home()
	home.sh("ip addr add 2001:2:1::2/64 dev wan nodad; ip -6 route add default via 2001:2:1::1")
	first.sh("ip -6 route add 2001:2:1::/64 via %s80", publicNet6)

	p := home.run(binary, slices.Concat(first.viaIP6(70), second.via(second.ip))...)
	within(t, time.Minute, "the open address is confirmed", func() error {
		return errors.Join(p.is(node.ReachPublic), oneRing(first, second, p))
	})
	noError(t, errors.Join(p.advertises("2001:2:1::2", true), p.advertises(router.ip, false)))
}

func (m *machine) withIP6(host int) *machine {
	m.sh("ip addr add %s%d/64 dev wan nodad", publicNet6, host)
	return m
}

func (p *process) viaIP6(host int) []string {
	return []string{"--bootstrap", fmt.Sprintf("/ip6/%s%d/tcp/4711/p2p/%s", publicNet6, host, p.id)}
}

// advertises checks whether p gives out an IP address as its own.
func (p *process) advertises(ip string, want bool) error {
	s, err := p.status()
	got := slices.ContainsFunc(s.Addrs, func(addr string) bool {
		return strings.Contains(addr, "/"+ip+"/") && !strings.Contains(addr, "p2p-circuit")
	})
	if err == nil && got != want {
		err = fmt.Errorf("advertising %s should be %v, and it advertises %v", ip, want, s.Addrs)
	}
	return err
}
