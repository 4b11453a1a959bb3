// Package node runs a node of a TRANS-Net network: an ordered, replicated key-value store
// with range, box and nearest-neighbour queries, over libp2p.
//
// Start a node, on a host of its own or on yours, and use it for reads and writes of the whole
// network's data. Scans are iterators, and errors work with errors.Is.
//
// # Vocabulary
//
// A member is a node that holds data, and a client is one that only reads and writes. The members form a ring, ordered
// by a hash of their peer IDs. Each collection is cut into intervals of keys. The members that have a copy of an
// interval, usually three, are its holders, and the holder that serves it is its owner. Reads and writes need a
// majority of the holders. "The paper" is the one that describes TRANS-Net's routing; see docs/reference/paper.md.
//
// # Records and schemas
//
// Data is kept in named collections. A [Record] is what reads return and batches take:
//
//	Key, Value []byte
//	Point      []float64 // in a point collection
//	Expires    time.Time // zero for never
//	Version    Version   // for conditions
//	Writer     peer.ID   // in an owned collection
//
// A first write creates its collection. To choose its kind, give [Node.CreateCollection] a [Schema].
// The zero value means byte keys, spread evenly over the nodes:
//
//	Placement          Placement // Balanced, or the paper's fixed mapping, Ring
//	Scheme             Scheme    // how Ring maps integer keys
//	KeysPerPermutation uint64    // for SchemeB
//	Dims               int       // above 0 for points
//	Geo                bool      // points start with latitude and longitude
//	Bounds             []Bounds  // of each coordinate
//	Strict             bool      // refuse requests that lack a majority; the default
//	Available          bool      // serve again after 30 s without a majority
//	Owned              bool      // a key belongs to its writer
//	Copies             int       // 3 by default, or 5 or 7
//	IntegerKeys        bool      // signed 64-bit integers in numeric order
//
// [Where] and an [Area] filter records on the nodes that store them, for reads and for [Node.WatchSelection].
// [Node.Snapshot] reads many collections at one moment, and [Node.Lock] holds a key for as long as it can renew it.
//
// # Messages
//
// The ring also works without collections. [Node.Send] delivers a message to the [Handler] on the member that is a
// key's [Node.Owner], and [Node.Arcs] tells a member which keys are its own.
//
// # Who gets in
//
// A node with no bootstrap address and a new data directory founds an invited network, and keeps its authority key.
// Another node joins with a [Config.Invitation] from [Node.Invite], or waits at a [Config.Bootstrap] address
// until [Node.Admit] lets it in. [Config.Open] founds a network that any peer may join.
//
// An [Authority] can also be kept away from the nodes. It signs invitations, and the [Order] to admit or
// revoke a peer, renew grants or retire a key, which [Node.Publish] spreads.
package node
