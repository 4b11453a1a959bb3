package node

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/node/internal/underlay"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
	"github.com/trans-net/transnet/store"
)

// Limits on what a caller may store or ask for.
const (
	MaxKeySize   = store.MaxKeySize
	MaxValueSize = store.MaxValueSize
	MaxNameSize  = store.MaxNameSize
	MaxNearest   = store.MaxNearest
)

// Copies is how many nodes hold each record, in a ring that has so many.
const Copies = store.Copies

// The least and greatest value of Config.Symbols.
const (
	MinSymbols = overlay.MinSymbols
	MaxSymbols = overlay.MaxSymbols
)

// Errors that callers can tell apart with errors.Is.
var (
	ErrNotFound          = store.ErrNotFound
	ErrUnknownCollection = store.ErrUnknownCollection
	ErrInvalid           = store.ErrInvalid // bad input or a bad Config
	ErrExists            = store.ErrExists
	ErrIncomplete        = store.ErrIncomplete
	ErrUnavailable       = store.ErrUnavailable
	ErrTooFewCopies      = store.ErrTooFewCopies
	ErrFull              = store.ErrFull
	ErrClosed            = store.ErrClosed

	// ErrUncertain joins the error of a write that was not acknowledged but may yet take effect.
	ErrUncertain = store.ErrUncertain
	// ErrMismatch means that a peer has another network name, symbol count or protocol version.
	ErrMismatch = protocol.ErrMismatch
	// ErrInUse means that another process has the data directory or a listening port.
	ErrInUse = underlay.ErrInUse
)

type (
	// A Record is a key with its value. In a point collection the key is the point's ID.
	Record = store.Record
	// A Neighbour is a point that Near found, with its distance.
	Neighbour = store.Neighbour
	// A Span selects the keys from From up to but not including To that start with Prefix.
	Span = store.Span
	// An Ack says how many nodes have a write on disk.
	Ack = store.Ack

	// A Collection describes a named set of records.
	Collection = store.Collection
	// A Schema is the part of a collection that never changes. The zero value means balanced byte keys.
	Schema = store.Schema
	// Placement says how a collection's keys map to the ring.
	Placement = store.Placement
	// Scheme is a mapping from integer keys to permutations.
	Scheme = store.Scheme
	// Bounds are the least and greatest value of one coordinate.
	Bounds = store.Bounds
	// Storage describes the data on one node.
	Storage = store.Status
	// Traffic counts the protocol's frames and bytes since the node started.
	Traffic = protocol.Traffic

	// A Rule chooses the next hop of a lookup.
	Rule = overlay.Rule
	// A Position is a place on the ring: the lexicographic rank of a permutation.
	Position = overlay.Position
	// A Permutation is an ordering of the network's symbols.
	Permutation = overlay.Permutation
	// A Space is the ring of one network: its name, and a position for each permutation of its symbols.
	Space = overlay.Space
)

// Placements and key schemes.
const (
	Balanced = store.Balanced
	Ring     = store.Ring
	SchemeA  = store.SchemeA
	SchemeB  = store.SchemeB
)

// Routing rules.
const (
	Hybrid    = overlay.Hybrid
	Greedy    = overlay.Greedy
	Heuristic = overlay.Heuristic
)

// A Peer is a node with its place on the ring.
type Peer struct {
	ID          peer.ID
	Position    Position
	Permutation Permutation
}

func (n *Node) peer(p overlay.Peer) Peer {
	return Peer{ID: peer.ID(p.ID), Position: p.Position, Permutation: n.space.Unrank(p.Position)}
}

func peerIDs(ids []overlay.ID) []peer.ID {
	var out []peer.ID
	for _, id := range ids {
		out = append(out, peer.ID(id))
	}
	return out
}
