package underlay

import (
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/protocol"
)

// Kind says who can open a connection to a node.
type Kind string

// The kinds, which package node documents.
const (
	Unknown Kind = "unknown"
	Public  Kind = "public"
	Local   Kind = "local"
	Relayed Kind = "relayed"
	None    Kind = "none"
)

const (
	// relayPatience is how long a node behind a NAT looks for a relay before it settles for being a client.
	relayPatience = 10 * time.Second
	// verdictPatience is how long a node with a public address waits for AutoNAT, which takes 15 s to report a failure.
	verdictPatience = 20 * time.Second
)

// A Report says how a node can be reached.
type Report struct {
	Kind      Kind
	Reachable bool // well enough to be a ring member
	Addrs     []ma.Multiaddr
	Relays    []peer.ID
	Closed    []ma.Multiaddr // the node's public addresses that AutoNAT could not dial
	Reason    string         // why it is not reachable
	Advice    string
}

// evidence is all that is known about the node's place in the network.
type evidence struct {
	own       []ma.Multiaddr // announced, or else on its interfaces
	announced bool
	ips       []netip.Addr   // the IP addresses of its interfaces
	dialled   []ma.Multiaddr // public addresses at which peers have dialled it without hole punching
	mapped    []ma.Multiaddr // outside addresses of its NAT, which may or may not let connections in
	circuits  []ma.Multiaddr
	verdicts  verdicts
	vouched   bool // a borrowed host's own AutoNAT says that some address works
	paths     []path
	proxied   bool          // it reaches a peer through a reverse proxy, as one must behind a strict firewall
	waited    time.Duration // for how long it has had peers; 0 while it has none
}

// A path is a direct connection to a peer.
type path struct {
	remote, observed ma.Multiaddr
}

// crossesInternet reports whether a contact sees the node from outside, at a public address.
func (e *evidence) crossesInternet(c protocol.Contact) bool {
	remote := c.Conn.RemoteMultiaddr()
	if c.Observed == nil || !addrscope.Exposed(c.Observed) || !addrscope.Exposed(remote) {
		return false
	}
	return !slices.Contains(e.ips, addrscope.IP(remote))
}

// plausible reports whether addr is public, and has not failed a test.
func (e *evidence) plausible(addr ma.Multiaddr) bool {
	return addrscope.Exposed(addr) && !e.verdicts.closed(addr)
}

// proven reports whether a test, or a peer that dialled in, has shown that addr works.
func (e *evidence) proven(addr ma.Multiaddr) bool {
	dialled := slices.ContainsFunc(e.verdicts.ipsOf(addr), func(ip netip.Addr) bool {
		return len(e.verdicts.leadingTo(ip, e.dialled)) > 0
	})
	return e.verdicts.open(addr) || dialled && e.plausible(addr)
}

// needsRelays errs towards yes, since an unneeded relay costs little. AutoNAT's "public" can be wrong behind a NAT that
// filters by address alone, and a public IPv6 address is no use to peers without IPv6.
func (e *evidence) needsRelays() bool {
	// A firewall that closes one address may well close the untested ones too.
	firewalled := e.proxied && !e.announced || slices.ContainsFunc(e.own, e.verdicts.closed)
	return !slices.ContainsFunc(e.own, func(addr ma.Multiaddr) bool {
		ip6 := addr[0].Code() == ma.P_IP6 || addr[0].Code() == ma.P_DNS6
		return !ip6 && e.plausible(addr) && (!firewalled || e.proven(addr))
	})
}

// local reports whether a peer on the node's own machine or LAN could dial it back.
func (e *evidence) local() bool {
	return slices.ContainsFunc(e.paths, func(p path) bool {
		scope := addrscope.Of(p.remote)
		if slices.Contains(e.ips, addrscope.IP(p.remote)) {
			scope = addrscope.Machine
		}
		translated := scope == addrscope.LAN && !e.announced && !slices.Contains(e.ips, addrscope.IP(p.observed))
		return scope != addrscope.Public && !translated &&
			slices.ContainsFunc(e.own, func(addr ma.Multiaddr) bool { return addrscope.Of(addr) <= scope })
	})
}

func (e *evidence) addrs() []ma.Multiaddr {
	addrs := slices.Clone(e.own)
	if !e.announced {
		addrs = append(addrs, e.dialled...)
		addrs = append(addrs, ma.FilterAddrs(e.mapped, e.verdicts.open)...)
		if len(e.circuits) > 0 || slices.ContainsFunc(addrs, e.plausible) {
			addrs = slices.DeleteFunc(addrs, e.verdicts.closed)
		}
	}
	addrs = ma.Unique(append(addrs, e.circuits...))
	// The widest come first, and plain TCP before the rest, so that the first address is the best one to hand out.
	slices.SortStableFunc(addrs, func(a, b ma.Multiaddr) int { return rank(a) - rank(b) })
	return addrs
}

func rank(addr ma.Multiaddr) int {
	r := int(addrscope.Of(addr)) * 2
	if addrscope.Relayed(addr) {
		r++
	}
	r *= 2
	if len(addr) > 1 && addr[1].Code() != ma.P_TCP || addrscope.WebSocket(addr) {
		r++
	}
	return r
}

// assess decides from the evidence how the node can be reached.
func (e *evidence) assess() Report {
	r := Report{Reachable: true, Addrs: e.addrs(), Closed: ma.FilterAddrs(e.own, e.verdicts.closed)}
	r.Relays = relayIDs(e.circuits)
	loopbackOnly := !slices.ContainsFunc(e.own, func(addr ma.Multiaddr) bool {
		return addrscope.Of(addr) != addrscope.Machine
	})
	// An announced address may differ from the one that peers were seen to dial, as behind a load balancer.
	reached := e.vouched || slices.ContainsFunc(e.dialled, e.plausible)
	switch {
	case slices.ContainsFunc(r.Addrs, e.proven), reached && slices.ContainsFunc(r.Addrs, e.plausible):
		r.Kind = Public
	case len(e.circuits) > 0:
		r.Kind = Relayed
	case e.local():
		r.Kind = Local
	case e.waited == 0:
		r.Kind, r.Reachable, r.Reason = Unknown, false, "it is not connected to any peer"
		if loopbackOnly {
			r.Kind = Local
		}
	case loopbackOnly:
		r.Kind, r.Reachable = None, false
		r.Reason = "it listens on loopback only, and its peers are on other machines"
		r.Advice = "Listen on an address that they can reach, or use --client."
	case slices.ContainsFunc(e.own, e.plausible):
		// If no peer runs the test in time, assume that the public address works.
		r.Kind, r.Reachable = Unknown, e.waited > verdictPatience
		r.Reason = "a peer is testing whether its public address can be dialled"
	case e.waited < relayPatience:
		r.Kind, r.Reachable, r.Reason = Unknown, false, "it is behind a NAT or firewall, and is looking for a relay"
	default:
		r.Kind, r.Reachable = None, false
		r.Reason = "it is behind a NAT or firewall, and no public member has agreed to relay for it"
		r.Advice = "Open or forward its port and give the outside address with --announce, or add a member with a public address."
	}
	if r.Reachable {
		r.Reason = ""
	}
	return r
}
