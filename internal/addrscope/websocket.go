package addrscope

import (
	"slices"

	ma "github.com/multiformats/go-multiaddr"
)

// WebSocket reports whether an address uses the WebSocket transport, and so may lead through a reverse proxy.
func WebSocket(addr ma.Multiaddr) bool {
	return slices.ContainsFunc(addr, func(c ma.Component) bool { return c.Code() == ma.P_WS || c.Code() == ma.P_WSS })
}

// WithServerName copies the DNS name of a secure WebSocket address into an /sni component, so that TLS still checks the
// name after it has been resolved to an IP address. Other addresses are returned unchanged.
func WithServerName(addr ma.Multiaddr) ma.Multiaddr {
	if len(addr) < 3 || IP(addr).IsValid() {
		return addr
	}
	var rest ma.Multiaddr
	switch {
	case addr[2].Code() == ma.P_WSS:
		rest = addr[3:]
	case addr[2].Code() == ma.P_TLS && len(addr) > 3 && addr[3].Code() == ma.P_WS:
		rest = addr[4:]
	default:
		return addr
	}
	named, err := ma.NewMultiaddr("/tls/sni/" + addr[0].Value() + "/ws")
	if err != nil {
		return addr
	}
	return slices.Concat(addr[:2], named, rest)
}
