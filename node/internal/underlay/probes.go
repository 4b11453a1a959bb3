package underlay

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/host/autonat"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/protocol"
)

const (
	// The wait before an address is tested again doubles between these while its verdict holds.
	firstRetest = time.Minute
	lastRetest  = 15 * time.Minute
	// noAnswerRetest is the wait after a server refused the test or failed to run it.
	noAnswerRetest = 5 * time.Second
	// verdictLifetime gives a withdrawn address another chance if no connection is left to test it over.
	verdictLifetime = time.Hour
	maxProbes       = 2 * maxOutsideAddrs
)

// probes tests, with AutoNAT, each public IP address at which peers see the node.
//
// Neither of libp2p's clients will do. The v1 client has one verdict for the whole host, and does not say which address
// it is for. The v2 client asks each server only once in two minutes, about one address, which is too slow for a
// network with a single public node. It also picks the server itself, and a server behind the same NAT proves nothing.
type probes struct {
	byIP  map[netip.Addr]*probe
	names map[string][]netip.Addr
}

// A probe is the state of the tests of one IP address.
type probe struct {
	verdict      network.Reachability
	doubted      bool // the verdict is public, but the last test failed
	running      bool
	wait         time.Duration
	due, expires time.Time
}

func (p *probe) record(result network.Reachability, now time.Time) {
	p.running = false
	if result == network.ReachabilityUnknown {
		p.due = now.Add(noAnswerRetest)
		return
	}
	if result == p.verdict {
		p.wait = min(2*p.wait, lastRetest)
	} else {
		p.wait = firstRetest
	}
	// One failure may be the tester's own, so it takes two in a row to withdraw an address that has worked.
	p.doubted = !p.doubted && p.verdict == network.ReachabilityPublic && result == network.ReachabilityPrivate
	if !p.doubted {
		p.verdict = result
	}
	p.due, p.expires = now.Add(p.wait), now.Add(verdictLifetime)
}

func (p *probes) verdicts(now time.Time) verdicts {
	v := verdicts{byIP: make(map[netip.Addr]network.Reachability), names: p.names}
	for ip, probe := range p.byIP {
		if now.Before(probe.expires) {
			v.byIP[ip] = probe.verdict
		}
	}
	return v
}

// keepProbing starts the tests that are due, and forgets addresses that are gone. The caller holds m.mu.
func (m *Monitor) keepProbing(contacts []protocol.Contact, e *evidence) {
	witnesses := make(map[netip.Addr][]network.Conn)
	for _, c := range contacts {
		ip := addrscope.IP(c.Observed)
		// A peer behind the same NAT may get in where others cannot.
		if ip.IsValid() && e.crossesInternet(c) && ip != addrscope.IP(c.Conn.RemoteMultiaddr()) {
			witnesses[ip] = append(witnesses[ip], c.Conn)
		}
	}
	candidates := slices.Concat(e.own, e.dialled)
	maps.DeleteFunc(m.probes.byIP, func(ip netip.Addr, p *probe) bool {
		return !p.running && witnesses[ip] == nil && len(e.verdicts.leadingTo(ip, candidates)) == 0
	})
	if !e.announced {
		candidates = append(candidates, e.mapped...)
	}
	for ip, conns := range witnesses {
		if m.probes.byIP[ip] == nil && len(m.probes.byIP) < maxProbes {
			m.probes.byIP[ip] = new(probe)
		}
		p := m.probes.byIP[ip]
		if p == nil || p.running || time.Now().Before(p.due) {
			continue
		}
		if testers := slices.DeleteFunc(conns, m.cannotTest); len(testers) > 0 {
			m.startProbe(p, ip, testers[rand.IntN(len(testers))], candidates)
		}
	}
}

// cannotTest reports whether a peer is known not to serve AutoNAT. A peer that is not identified yet is worth a try.
func (m *Monitor) cannotTest(conn network.Conn) bool {
	served, _ := m.host.Peerstore().GetProtocols(conn.RemotePeer())
	return len(served) > 0 && !slices.Contains(served, autonat.AutoNATProto)
}

// startProbe tests in the background those candidates that lead to ip. The caller holds m.mu.
func (m *Monitor) startProbe(p *probe, ip netip.Addr, tester network.Conn, candidates []ma.Multiaddr) {
	p.running = true
	m.tasks.Go(func() {
		result := dialBack(m.ctx, m.host, tester, m.awaitAddrs(ip, candidates))

		m.mu.Lock()
		p.record(result, time.Now())
		m.mu.Unlock()
		m.Refresh()
	})
}

// awaitAddrs looks up the announced names afresh, and returns the candidates that lead to ip as soon as there are any.
func (m *Monitor) awaitAddrs(ip netip.Addr, candidates []ma.Multiaddr) []ma.Multiaddr {
	named := ma.FilterAddrs(m.host.announce, madns.Matches)
	resolved := make(chan struct{}, len(named))
	for _, addr := range named {
		m.tasks.Go(func() {
			ips := resolveName(m.ctx, m.host.resolver, addr)
			m.mu.Lock()
			defer m.mu.Unlock()
			m.probes.names[addr[0].String()] = ips
			resolved <- struct{}{}
		})
	}
	for pending := len(named); ; pending-- {
		m.mu.Lock()
		found := verdicts{names: m.probes.names}.leadingTo(ip, candidates)
		m.mu.Unlock()
		if len(found) > 0 || pending == 0 {
			return found
		}
		<-resolved
	}
}
