package underlay

import (
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
)

const yes, no, unknown = network.ReachabilityPublic, network.ReachabilityPrivate, network.ReachabilityUnknown

func tested(ip string, result network.Reachability) verdicts {
	return verdicts{byIP: make(map[netip.Addr]network.Reachability)}.and(ip, result)
}

func (v verdicts) and(ip string, result network.Reachability) verdicts {
	v.byIP[netip.MustParseAddr(ip)] = result
	return v
}

func TestAVerdictCountsOnlyForItsAddress(t *testing.T) {
	const four, other, six, nat, private = "192.0.0.70", "192.0.0.71", "2001:2::1", "192.0.0.80", "10.0.0.2"
	circuit := []ma.Multiaddr{at("192.0.0.90")[0].Encapsulate(ma.StringCast("/p2p-circuit"))}
	for name, c := range map[string]struct {
		evidence
		kind          Kind
		relay         bool
		addrs, closed []ma.Multiaddr
	}{
		"IPv6 closed, IPv4 open": {
			evidence{own: at(four, six), verdicts: tested(six, no).and(four, yes)},
			Public, false, at(four), at(six),
		},
		"IPv6 closed, IPv4 dialled": {
			evidence{own: at(four, six), verdicts: tested(six, no), dialled: at(four)},
			Public, false, at(four), at(six),
		},
		"IPv6 closed, IPv4 untested": {
			evidence{own: at(four, six), verdicts: tested(six, no), circuits: circuit},
			Relayed, true, append(at(four), circuit...), at(six),
		},
		"the same without a relay": {
			evidence{own: at(four, six), verdicts: tested(six, no)},
			Unknown, true, at(four), at(six),
		},
		"IPv4 closed, IPv6 open": {
			evidence{own: at(four, six), verdicts: tested(six, yes).and(four, no)},
			Public, true, at(six), at(four),
		},
		"one of two IPv4 closed": {
			evidence{own: at(four, other), verdicts: tested(four, no).and(other, yes)},
			Public, false, at(other), at(four),
		},
		"both closed": {
			evidence{own: at(four, six), verdicts: tested(six, no).and(four, no), dialled: at(four), circuits: circuit},
			Relayed, true, circuit, at(four, six),
		},
		"IPv6 open, NAT untested": {
			evidence{own: at(private, six), mapped: at(nat), verdicts: tested(six, yes)},
			Public, true, at(six, private), nil,
		},
		"NAT closed, IPv6 untested": {
			evidence{own: at(private, six), mapped: at(nat), verdicts: tested(nat, no), circuits: circuit},
			Relayed, true, slices.Concat(at(six), circuit, at(private)), nil,
		},
		"announced, and dialling out from elsewhere": {
			evidence{own: at(four), announced: true, verdicts: tested(nat, no)},
			Unknown, false, at(four), nil,
		},
	} {
		c.waited = time.Minute
		r := c.assess()
		same := func(a, b []ma.Multiaddr) bool { return slices.EqualFunc(a, b, ma.Multiaddr.Equal) }
		if r.Kind != c.kind || !r.Reachable || !same(r.Addrs, c.addrs) || !same(r.Closed, c.closed) {
			t.Errorf("%s: got %+v", name, r)
		}
		if c.needsRelays() != c.relay {
			t.Errorf("%s: needing relays should be %v", name, c.relay)
		}
	}
}

func TestANameHasTheVerdictsOfItsAddresses(t *testing.T) {
	const four, six = "192.0.0.70", "2001:2::1"
	named := []ma.Multiaddr{ma.StringCast("/dns/seed.example.org/tcp/4711")}
	resolver := must(madns.NewResolver(madns.WithDefaultResolver(&madns.MockResolver{
		IP: map[string][]net.IPAddr{"seed.example.org": {{IP: net.ParseIP(four)}, {IP: net.ParseIP(six)}}},
	})))
	for want, v := range map[Kind]verdicts{
		Public:  tested(six, no).and(four, yes),
		Unknown: tested(six, no).and("192.0.0.80", yes),
		None:    tested(six, no).and(four, no),
	} {
		v.names = map[string][]netip.Addr{named[0][0].String(): resolveName(t.Context(), resolver, named[0])}
		e := evidence{own: named, announced: true, verdicts: v, waited: time.Minute}
		if got := e.assess().Kind; got != want {
			t.Errorf("with %v it is %s, want %s", v.byIP, got, want)
		}
		if asked := v.leadingTo(netip.MustParseAddr(four), named); len(asked) != 1 || !asked[0].Equal(at(four)[0]) {
			t.Errorf("a tester would be asked to dial %v", asked)
		}
	}
}

func TestAnOpenAddressSurvivesOneFailureAndVerdictsExpire(t *testing.T) {
	ip, p, now := netip.MustParseAddr("192.0.0.70"), new(probe), time.Unix(0, 0)
	all := probes{byIP: map[netip.Addr]*probe{ip: p}}
	for i, step := range []struct{ result, want network.Reachability }{
		{unknown, unknown}, {no, no}, {yes, yes}, {no, yes}, {yes, yes}, {no, yes}, {unknown, yes}, {no, no},
	} {
		p.record(step.result, now)
		if got := all.verdicts(now).byIP[ip]; got != step.want || !p.due.After(now) {
			t.Fatalf("after step %d it is %v and due at %v, want %v", i, got, p.due, step.want)
		}
		now = p.due
	}
	if got := all.verdicts(now.Add(verdictLifetime)).byIP[ip]; got != unknown {
		t.Errorf("an old verdict is still %v", got)
	}
}
