package underlay

import (
	"net/netip"
	"slices"

	"github.com/libp2p/go-libp2p/core/network"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/trans-net/transnet/internal/addrscope"
)

// verdicts are AutoNAT's results. A server dials only the IP address that it sees, so a result holds for that alone.
type verdicts struct {
	byIP  map[netip.Addr]network.Reachability
	names map[string][]netip.Addr // what the announced DNS names stand for
}

// ipsOf returns the IP addresses that a dial of addr leads to, as far as they are known.
func (v verdicts) ipsOf(addr ma.Multiaddr) []netip.Addr {
	switch ip := addrscope.IP(addr); {
	case !addrscope.Exposed(addr):
		return nil
	case ip.IsValid():
		return []netip.Addr{ip}
	}
	return v.names[addr[0].String()]
}

// open reports whether a test has shown that addr works.
func (v verdicts) open(addr ma.Multiaddr) bool {
	return slices.ContainsFunc(v.ipsOf(addr), func(ip netip.Addr) bool {
		return v.byIP[ip] == network.ReachabilityPublic
	})
}

// closed reports whether every IP address of addr has been tested, and has failed.
func (v verdicts) closed(addr ma.Multiaddr) bool {
	ips := v.ipsOf(addr)
	return len(ips) > 0 && !slices.ContainsFunc(ips, func(ip netip.Addr) bool {
		return v.byIP[ip] != network.ReachabilityPrivate
	})
}

// leadingTo returns the addrs that lead to ip, with ip in place of any DNS name, which an AutoNAT server would skip.
func (v verdicts) leadingTo(ip netip.Addr, addrs []ma.Multiaddr) []ma.Multiaddr {
	prefix, err := manet.FromIP(ip.AsSlice())
	if err != nil {
		return nil
	}
	var found []ma.Multiaddr
	for _, addr := range addrs {
		if slices.Contains(v.ipsOf(addr), ip) {
			found = append(found, slices.Concat(prefix, addrscope.WithServerName(addr)[1:]))
		}
	}
	return ma.Unique(found)
}
