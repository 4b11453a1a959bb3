package node

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/node/internal/metrics"
	"github.com/trans-net/transnet/node/internal/underlay"
	"github.com/trans-net/transnet/overlay"
)

// Reachability says who can open a connection to a node.
type Reachability string

// The kinds of reachability.
const (
	ReachUnknown = Reachability(underlay.Unknown) // no peer has tested it yet
	ReachPublic  = Reachability(underlay.Public)  // anyone, directly
	ReachLocal   = Reachability(underlay.Local)   // only from its own machine or LAN, where its peers are too
	ReachRelayed = Reachability(underlay.Relayed) // behind a NAT or firewall, through a relay
	ReachNone    = Reachability(underlay.None)    // nobody, so it stays out of the ring
)

// Status describes a node at one moment.
type Status struct {
	Peer
	Addrs        []ma.Multiaddr // as advertised, each ending in /p2p/ID
	Reachability Reachability
	Relays       []peer.ID // the nodes that relay for this one

	Network   string
	NetworkID peer.ID // the network's identity, empty if it has none; see Identify
	Symbols   int
	Routing   Rule
	Private   bool   // closed by a swarm key
	Open      bool   // any peer may join
	DataDir   string // as an absolute path, or empty
	Started   time.Time

	Ready   bool   // joined and serving
	Member  bool   // part of the ring, and not only a client of it
	Waiting bool   // it has asked to join an invited network, and is not admitted yet
	Copied  bool   // its data directory is a copy, and it waits for a member or for AcceptLoss
	Reason  string // why it is not ready or not a member, else empty

	// The node's ring neighbours. Both are the node itself in a ring of one, and empty until it has joined.
	Successor, Predecessor peer.ID
	// Missing lists the ring neighbours that were declared dead, or known before a restart, and are not back.
	Missing []peer.ID

	Storage Storage
	Traffic Traffic
	Access  *Access // nil in a network without invitations
}

// Access describes a node's place in an invited network.
type Access struct {
	Grant           Grant   // the node's own grant
	AuthorityKey    peer.ID // the newest key that the node knows
	HasAuthority    bool    // the node keeps an authority key, as a founder does
	AdmitsUninvited bool
	Revoked         []Revocation
}

func accessOf(n *Node) *Access {
	if !n.stack.Gate.Invited() {
		return nil
	}
	ledger := n.stack.Gate.Ledger
	keys, _ := ledger.Keys()
	a := &Access{AuthorityKey: keys[len(keys)-1], HasAuthority: n.authority.has(), AdmitsUninvited: n.stack.Gate.Ajar}
	if own, ok := ledger.Grant(n.ID(), n.stack.Gate.Clock.Now()); ok {
		a.Grant = grantOf(own)
	} else {
		a.Grant = Grant{Peer: n.ID(), Err: access.Revoked}
	}
	a.Revoked = convert(ledger.Revocations(), func(r access.Revocation) Revocation { return Revocation(r) })
	return a
}

// Status describes the node. It asks no other node, and works while this one is still joining.
func (n *Node) Status() Status {
	view, reach := n.stack.Ring.View(), n.stack.Reach.Report()
	s := Status{
		Peer:         n.peer(view.Self),
		Addrs:        n.Addrs(),
		Reachability: Reachability(reach.Kind),
		Relays:       reach.Relays,
		Network:      n.cfg.Network,
		NetworkID:    n.stack.Wire.NetworkID(),
		Missing:      peerIDs(n.stack.Ring.Missing()),
		Symbols:      n.cfg.Symbols,
		Routing:      n.cfg.Routing,
		Private:      len(n.cfg.SwarmKey) > 0,
		Open:         n.stack.IsOpen(),
		DataDir:      n.stack.Dir.Path(),
		Waiting:      n.joiner.Waits(),
		Copied:       n.member.WaitsAsCopy(),
		Started:      n.stack.Started,
		Ready:        n.Ready(),
		Member:       view.Member,
		Reason:       n.doctor.Reason(),
		Storage:      n.stack.Store.Status(),
		Traffic:      n.stack.Wire.Traffic(),
		Access:       accessOf(n),
	}
	if n.ctx.Err() != nil {
		s.Reason = "the node has stopped"
	}
	if view.Member {
		s.Successor, s.Predecessor = s.ID, s.ID
	}
	if len(view.Successors) > 0 {
		s.Successor = peer.ID(view.Successors[0].ID)
	}
	if len(view.Predecessors) > 0 {
		s.Predecessor = peer.ID(view.Predecessors[0].ID)
	}
	return s
}

// Connection says how a node is connected to a peer.
type Connection string

// The kinds of connection.
const (
	Direct      Connection = "direct"
	Relayed     Connection = "relayed"
	Unconnected Connection = "none" // dialled when next needed
)

// A Link is an entry of the routing table. One peer can have several roles.
type Link struct {
	Peer
	Successor     int  // 1 for the next node clockwise, 2 for the one after; 0 if it is not a successor
	Predecessor   int  // likewise, anticlockwise
	Transposition bool // it is a long link: at or near this node's permutation with two symbols swapped

	Connection Connection
	Addr       ma.Multiaddr // the far end of the connection, nil without one
}

// Peers returns the routing table, one Link for each peer, clockwise from this node.
func (n *Node) Peers() []Link {
	view := n.stack.Ring.View()
	table := make(map[overlay.ID]*Link)
	entry := func(p overlay.Peer) *Link {
		if table[p.ID] == nil {
			table[p.ID] = linkTo(n, p)
		}
		return table[p.ID]
	}
	for i, p := range view.Successors {
		entry(p).Successor = i + 1
	}
	for i, p := range view.Predecessors {
		entry(p).Predecessor = i + 1
	}
	for _, l := range view.Links {
		entry(l.Peer).Transposition = true
	}
	delete(table, view.Self.ID)

	links := make([]Link, 0, len(table))
	for _, l := range table {
		links = append(links, *l)
	}
	slices.SortFunc(links, func(a, b Link) int {
		// Unsigned subtraction wraps, so the positions below this node's sort last.
		return cmp.Or(cmp.Compare(a.Position-view.Self.Position, b.Position-view.Self.Position), cmp.Compare(a.ID, b.ID))
	})
	return links
}

func linkTo(n *Node, p overlay.Peer) *Link {
	l := &Link{Peer: n.peer(p), Connection: Unconnected}
	if contact, ok := n.stack.Wire.Contact(l.ID); ok {
		l.Connection, l.Addr = Direct, contact.Conn.RemoteMultiaddr()
		if addrscope.Relayed(l.Addr) {
			l.Connection = Relayed
		}
	}
	return l
}

func snapshotOf(n *Node) *metrics.Snapshot {
	s := n.Status()
	now := &metrics.Snapshot{
		Version: n.cfg.Version, Ready: s.Ready, Member: s.Member, Missing: len(s.Missing), Relays: len(s.Relays),
		Reachability: underlay.Kind(s.Reachability), Storage: s.Storage, Traffic: s.Traffic,
		Links: map[string]int{string(Direct): 0, string(Relayed): 0, string(Unconnected): 0},
	}
	for _, l := range n.Peers() {
		now.Links[string(l.Connection)]++
	}
	if s.Access != nil {
		now.GrantExpiry = max(s.Access.Grant.Expires.Unix(), 0)
	}
	return now
}
