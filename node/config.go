package node

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/pnet"
	madns "github.com/multiformats/go-multiaddr-dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
)

// What a Config's zero fields stand for.
const (
	DefaultNetwork     = "transnet"
	DefaultSymbols     = 20
	DefaultHeartbeat   = time.Second
	DefaultRepairAfter = 2 * time.Minute
)

const (
	maxNetworkName = 128
	minStorage     = 1_000_000
	minHeartbeat   = 10 * time.Millisecond
)

// DefaultListen returns the addresses that a node listens on when given none:
// TCP and QUIC on port 4711, over IPv4 and IPv6.
func DefaultListen() []string {
	return []string{
		"/ip4/0.0.0.0/tcp/4711", "/ip4/0.0.0.0/udp/4711/quic-v1",
		"/ip6/::/tcp/4711", "/ip6/::/udp/4711/quic-v1",
	}
}

// Config describes a node. The zero value founds an invited network of one and keeps its data in memory.
type Config struct {
	// DataDir holds the node's identity, the peers it remembers and its records.
	// If it is empty, all of them stay in memory and end with the node.
	DataDir string
	// MaxStorage limits the bytes of stored keys and values. Zero leaves only the disk's limit.
	// Nodes get data in proportion to their capacity; see Storage.Capacity.
	MaxStorage int64
	// Zone names a site that may fail as a whole. With three zones or more, none gets a majority of a key's copies.
	Zone string
	// HostName names the machine, for cases where nodes cannot detect that they share one. The data directory remembers
	// HostName and Zone, so either may be empty on later runs.
	HostName string
	// Version is the version of the calling program. The node reports it in Storage.Version.
	Version string
	// RepairAfter is how long to wait for a member that has stopped cleanly, or keeps coming back, before its data is
	// copied to another. Zero means DefaultRepairAfter, and a negative time means no wait. Give every node the same.
	RepairAfter time.Duration

	// Bootstrap lists multiaddrs of members to join through. Each ends in /p2p/ID, unless it is a
	// /dnsaddr. A node founds a network only if it has none and its data directory is new.
	// At an invited network, a node without an Invitation waits until it is admitted; see Node.Admit.
	Bootstrap []string
	// Network (a name) and Symbols (the length of the ring's permutations; see Space) must be the same on every node.
	// When zero they are what the data directory recorded, or else DefaultNetwork and DefaultSymbols.
	Network string
	Symbols int
	// Routing is the rule for this node's own lookups.
	Routing Rule
	// ExactLinks has the node link to exactly the peers that the paper prescribes. By default it replaces each with a
	// peer that routes as well and has a shorter round trip.
	ExactLinks bool
	// Client keeps the node out of the ring: it reads and writes, but holds no data.
	Client bool

	// Open lets any peer join, read and write. Without it or a SwarmKey, a new network is invited:
	// each peer needs a grant, and the founder keeps the key that signs them. The data directory remembers the kind.
	Open bool
	// Invitation has the node's grant for an invited network. It supplies Network, Symbols, Bootstrap, Identity and
	// Client where those are unset. The data directory keeps it.
	Invitation *Invitation
	// Found makes a node with an Invitation its network's first member. DataDir must be new or the founder's.
	Found bool
	// AdmitUninvited treats peers without a grant as members, while a running network changes over to invitations.
	AdmitUninvited bool

	// Listen lists the multiaddrs to listen on, DefaultListen if empty.
	Listen []string
	// Announce replaces the addresses that the node advertises, for port forwards and containers.
	Announce []string
	// SwarmKey closes the network to peers without it, and turns QUIC off. See ParseSwarmKey.
	// The data directory keeps it.
	SwarmKey pnet.PSK
	// UPnP asks the router to forward the listening ports.
	UPnP bool
	// Identity is the node's key. When nil it is read from DataDir, or made afresh.
	Identity crypto.PrivKey

	// Host, if set, is used instead of a host of the node's own, and stays open after Close.
	// Transports, NAT traversal and resource limits are then the caller's to set up,
	// and Listen, Announce, SwarmKey, UPnP and Identity must be unset. The node works as a client
	// while the host is behind a NAT with no relay, or only with one that limits its circuits.
	Host host.Host
	// Resolver looks up /dns and /dnsaddr addresses. When nil the system's resolver does.
	Resolver *madns.Resolver

	// Heartbeat is the time between checks on ring neighbours, and should be the same on every node.
	// A failed node is noticed in about five; idle traffic grows as it shrinks.
	Heartbeat time.Duration
	// NoOwnerCache routes every request through the overlay instead of remembering owners.
	NoOwnerCache bool
	// Metrics, if set, receives the node's collectors and those of its own host.
	Metrics prometheus.Registerer

	wallClock func() time.Time // time.Now, except in tests
	files     vfs.FS           // the database's file system; nil except in tests
}

// check refuses a bad Config before anything is opened or written, and completes it from its invitation.
func (c *Config) check() (addresses, error) {
	var addrs addresses
	listen := c.Listen
	if len(listen) == 0 {
		listen = DefaultListen()
	}
	err := errors.Join(
		c.takeInvitation(),
		c.checkValues(),
		checkPlace("zone", c.Zone),
		checkPlace("host", c.HostName),
		parseAddrs(&addrs.listen, "listen", listen, checkListenAddr),
		parseAddrs(&addrs.announce, "announce", c.Announce, checkAnnounceAddr),
		parseAddrs(&addrs.bootstrap, "bootstrap", c.Bootstrap, c.checkBootstrapAddr),
	)
	if err == nil && len(c.SwarmKey) > 0 {
		err = errors.Join(
			dropQUIC(&addrs.listen, "listen"),
			dropQUIC(&addrs.announce, "announce"),
			dropQUIC(&addrs.bootstrap, "bootstrap"),
		)
	}
	if err != nil {
		return addresses{}, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return addrs, nil
}

func (c *Config) checkValues() error {
	switch {
	case len(c.Network) > maxNetworkName || !printable(c.Network):
		return fmt.Errorf("a network's name must be printable text of at most %d bytes", maxNetworkName)
	case c.MaxStorage != 0 && c.MaxStorage < minStorage:
		return fmt.Errorf("the storage limit is %d bytes, and must be at least 1 MB", c.MaxStorage)
	case c.Heartbeat != 0 && c.Heartbeat < minHeartbeat:
		return fmt.Errorf("the heartbeat is %v, and must be at least %v", c.Heartbeat, minHeartbeat)
	case len(c.SwarmKey) != 0 && len(c.SwarmKey) != swarmKeySize:
		return fmt.Errorf("the swarm key has %d bytes, and must have %d", len(c.SwarmKey), swarmKeySize)
	case c.Open && (c.Invitation != nil || len(c.SwarmKey) > 0):
		return errors.New("a network with an invitation or a swarm key is not open; leave out --open")
	case c.Host != nil && (len(c.Listen)+len(c.Announce)+len(c.SwarmKey) > 0 || c.UPnP || c.Identity != nil):
		return errors.New("a Config with a Host cannot also set Listen, Announce, SwarmKey, UPnP or Identity")
	}
	if _, err := overlay.ParseRule(c.Routing.String()); err != nil {
		return err
	}
	if c.Symbols != 0 {
		_, err := overlay.NewSpace(DefaultNetwork, c.Symbols)
		return err
	}
	return nil
}

// checkPlace refuses a zone or host name that could be mistaken for another, and yet would count as different.
func checkPlace(kind, name string) error {
	switch {
	case len(name) > store.MaxZoneSize:
		return fmt.Errorf("the %s's name has %d bytes, and the limit is %d", kind, len(name), store.MaxZoneSize)
	case !printable(name) || strings.TrimSpace(name) != name:
		return fmt.Errorf("the %s's name %q must be printable text that neither starts nor ends with a space", kind, name)
	}
	return nil
}

func printable(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r == utf8.RuneError || !unicode.IsPrint(r) })
}
