// Package addrscope classifies multiaddrs by how far they reach: one machine, a LAN or the internet.
package addrscope

import (
	"net/netip"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// A Scope is the set of machines that can use an address. A peer that is within one scope
// of a node is also within every wider one.
type Scope uint8

// The scopes, widest first.
const (
	Public Scope = iota
	LAN
	Machine

	Count = 3
)

// Of returns the scope of an address. A relayed address has the scope of its relay.
func Of(addr ma.Multiaddr) Scope {
	switch {
	case manet.IsPublicAddr(addr):
		return Public
	case manet.IsIPLoopback(addr):
		return Machine
	}
	return LAN
}

// Relayed reports whether an address goes through a relay.
func Relayed(addr ma.Multiaddr) bool {
	return slices.ContainsFunc(addr, func(c ma.Component) bool { return c.Code() == ma.P_CIRCUIT })
}

// Relay returns the relay that a relayed address goes through. It fails if the address does not name that peer.
func Relay(addr ma.Multiaddr) (*peer.AddrInfo, error) {
	toRelay, _ := ma.SplitFunc(addr, func(c ma.Component) bool { return c.Code() == ma.P_CIRCUIT })
	return peer.AddrInfoFromP2pAddr(toRelay)
}

// Exposed reports whether an address is public and needs no relay.
func Exposed(addr ma.Multiaddr) bool { return Of(addr) == Public && !Relayed(addr) }

// IP returns the IP address that addr starts with, or the zero Addr.
func IP(addr ma.Multiaddr) netip.Addr {
	if len(addr) == 0 || (addr[0].Code() != ma.P_IP4 && addr[0].Code() != ma.P_IP6) {
		return netip.Addr{}
	}
	ip, _ := netip.AddrFromSlice(addr[0].RawValue())
	return ip.Unmap()
}
