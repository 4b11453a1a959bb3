package node

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/trans-net/transnet/internal/addrscope"
)

type addresses struct {
	listen, announce, bootstrap []ma.Multiaddr
}

func parseAddrs(dst *[]ma.Multiaddr, kind string, texts []string, check func(ma.Multiaddr) error) error {
	for _, text := range texts {
		addr, err := ma.NewMultiaddr(text)
		if err != nil {
			return fmt.Errorf("%s address %q is not a multiaddr such as /ip4/192.0.2.1/tcp/4711: %w", kind, text, err)
		}
		if err := check(addr); err != nil {
			return fmt.Errorf("%s address %q %w", kind, text, err)
		}
		*dst = append(*dst, addr)
	}
	return nil
}

// dropQUIC removes the QUIC addresses, which do not work with a swarm key. It fails if that leaves none.
func dropQUIC(addrs *[]ma.Multiaddr, kind string) error {
	kept := slices.DeleteFunc(slices.Clone(*addrs), isQUIC)
	if len(kept) == 0 && len(*addrs) > 0 {
		return fmt.Errorf("a swarm key works over TCP only, and every %s address is for QUIC", kind)
	}
	*addrs = kept
	return nil
}

func isQUIC(addr ma.Multiaddr) bool {
	return slices.ContainsFunc(addr, func(c ma.Component) bool { return c.Code() == ma.P_QUIC_V1 })
}

func (c *Config) checkBootstrapAddr(addr ma.Multiaddr) error {
	if addr[0].Code() == ma.P_DNSADDR {
		return nil
	}
	transport, id := peer.SplitAddr(addr)
	if id == "" {
		return errors.New("has no /p2p/ part; use a full address as that node prints it")
	}
	// For a relayed address, this node dials the relay, so the relay's transport is the one to check.
	first, _ := ma.SplitFunc(transport, func(c ma.Component) bool { return c.Code() == ma.P_P2P || c.Code() == ma.P_CIRCUIT })
	if len(first) == 0 {
		return errors.New("has only a /p2p/ part; use a full address as that node prints it")
	}
	if c.Host == nil {
		if err := checkTransport(first); err != nil {
			return fmt.Errorf("is for a transport that this node does not have: it %w", err)
		}
		return nil
	}
	if madns.Matches(first[:1]) {
		first = slices.Concat(ma.StringCast("/ip4/192.0.2.1"), first[1:]) // a transport can only judge an IP address
	}
	sw, ok := c.Host.Network().(*swarm.Swarm)
	if ok && (sw.TransportForDialing(first) == nil || addrscope.Relayed(addr) && sw.TransportForDialing(transport) == nil) {
		return errors.New("is for a transport that the Host does not have")
	}
	return nil
}

// dialable drops the bootstrap addresses that this node cannot dial, unless that would leave none.
func (c *Config) dialable(texts []string) []string {
	kept := slices.DeleteFunc(slices.Clone(texts), func(text string) bool {
		return parseAddrs(new([]ma.Multiaddr), "bootstrap", []string{text}, c.checkBootstrapAddr) != nil
	})
	if len(kept) == 0 {
		return texts
	}
	return kept
}

func checkListenAddr(addr ma.Multiaddr) error {
	if !addrscope.IP(addr).IsValid() {
		return errors.New("must start with /ip4 or /ip6")
	}
	if addrscope.WebSocket(addr) && transportOf(addr) != "tcp/ws" {
		return errors.New("must end in /tcp/PORT/ws; a reverse proxy in front of that provides TLS")
	}
	return checkTransport(addr)
}

func checkAnnounceAddr(addr ma.Multiaddr) error {
	if addrscope.IP(addr).IsUnspecified() || len(addr) > 1 && addr[1].Value() == "0" {
		return errors.New("must name the very host and port that peers should dial")
	}
	return checkTransport(addr)
}

// transportOf returns the names of the protocols after the host, such as "tcp/ws".
func transportOf(addr ma.Multiaddr) string {
	var names []string
	for _, c := range addr[1:] {
		names = append(names, c.Protocol().Name)
	}
	return strings.Join(names, "/")
}

func checkTransport(addr ma.Multiaddr) error {
	known := []string{"tcp", "udp/quic-v1", "tcp/ws", "tcp/wss", "tcp/tls/ws", "tcp/tls/sni/ws"}
	if !slices.Contains(known, transportOf(addr)) {
		return errors.New("must end in /tcp/PORT, /udp/PORT/quic-v1, /tcp/PORT/ws or /tcp/PORT/wss")
	}
	return nil
}
