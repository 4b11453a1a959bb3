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

// Copies is how many nodes hold each record, unless its schema asks for more or the network has fewer members.
const Copies = store.Copies

// MaxCopies is the most copies that a schema can ask for.
const MaxCopies = store.MaxCopies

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

	// ErrConditionFailed means that a write with a condition changed nothing, and never will.
	ErrConditionFailed = store.ErrConditionFailed
	// ErrUncertain is joined to the error of a write that was not acknowledged but may yet take effect.
	ErrUncertain = store.ErrUncertain
	// ErrMismatch means that a peer has another network identity or name, symbol count or protocol version.
	ErrMismatch = protocol.ErrMismatch
	// ErrDenied means that the node has no valid grant, or that its grant does not allow a request.
	ErrDenied = store.ErrDenied
	// ErrInUse means that another process has the data directory, a listening port or the peer ID.
	ErrInUse = underlay.ErrInUse
)

// go doc does not look through an alias, so these comments list the fields. A test keeps them true.

// A Record is a key with its value. In a point collection the key is the point's ID. Its fields are:
//
//	Key     []byte
//	Value   []byte
//	Point   []float64 // nil outside point collections
//	Expires time.Time // zero for never
//	Version Version   // empty in an available collection; a write ignores it
//	Writer  peer.ID   // whose key it is, in an owned collection; only a member may set it in a write
type Record = store.Record

// A Version is a string that names one write to a key. A later version of a key sorts after an earlier one, even across
// deletes and expiries, so it can serve as a fencing token. Its method is:
//
//	Check() error // fails if the string is not a well-formed version
type Version = store.Version

// A Neighbour is a point that Near or Within found. Its fields are:
//
//	Record
//	Distance float64 // kilometres in a geographic collection
type Neighbour = store.Neighbour

// A Span selects keys. An empty field sets no bound, though DeleteSpan takes only nil for that:
//
//	From   []byte // the least key
//	To     []byte // the end, which is not included
//	Prefix []byte // what every key starts with
type Span = store.Span

// An Ack describes an acknowledged write. Its fields are:
//
//	Copies  int       // copies on disk when it was acknowledged; for a batch, the fewest of any record
//	Version Version   // the key's new version, if the write was of one key
//	Created *Creation // nil unless the write created its collection
type Ack = store.Ack

// A Creation describes the collection that a first write made. If a collection of that name was dropped and the write
// fits its schema, the new one inherits that schema. Otherwise it is balanced, and holds points if the write has them,
// or else byte keys. Its fields are:
//
//	Collection
//	Inherited    bool   // it has the schema of the dropped collection
//	NotInherited string // why the write did not fit that schema, if there was one
type Creation = store.Creation

// A Collection describes a named set of records. Its fields are:
//
//	Name   string
//	Schema Schema
//	Epoch  uint64 // rises each time that the keys are divided anew among the nodes
//	Pieces int    // how many ranges the keys are divided into
//	Moving bool   // data is still moving to match the latest division
//	Rival  string // the name it was created under, if another collection won that name
type Collection = store.Collection

// A Schema is the part of a collection that never changes. The zero value means balanced byte keys.
// Its fields are:
//
//	Placement          Placement // Balanced or Ring
//	Scheme             Scheme    // SchemeB or SchemeA; ring-placed keys only
//	KeysPerPermutation uint64    // scheme B only; 0 means 1
//	Dims               int       // coordinates of a point; 0 for plain keys, or taken from Bounds or Geo
//	Geo                bool      // the first two coordinates are latitude and longitude
//	Bounds             []Bounds  // one for each dimension; ring-placed points need them
//	Strict             bool      // refuse requests that lack a majority; the default, even when false
//	Available          bool      // serve again after 30 s without a majority; no versions or conditions
//	Owned              bool      // a key belongs to its writer, and only that peer or a member may change it
//	Copies             int       // 3, 5 or 7; 0 means 3
//	IntegerKeys        bool      // signed 64-bit integers in numeric order, balanced
//
// Its methods need no node, so a file can be checked before any of it is written. One returns the schema as a
// collection would report it, and the other a function that says why the collection would refuse a [Record]:
//
//	WithDefaults(space Space, collection string) (Schema, error)
//	Checker(space Space, collection string) (func(Record) error, error)
type Schema = store.Schema

// Bounds are the least and greatest value of one coordinate:
//
//	Min, Max float64
type Bounds = store.Bounds

// Storage describes the data on one node. Its fields are:
//
//	Records    int64 // live records, copies included
//	Tombstones int64 // records left by deletes and expiries, and not yet purged
//	SetAside   int64 // records that Node.SetAside yields, conflicts included
//	Conflicts  int64 // writes that Node.Conflicts yields
//	Bytes      int64 // of stored keys and values, which is what MaxStorage limits
//	MaxStorage int64
//	Capacity   int64 // MaxStorage, or Bytes plus the free disk space if that is less
//	Full       bool
//
//	Zone    string
//	Host    uint64 // equal for the nodes of one machine; may change when the machine restarts
//	Version string // Config.Version
//	// How many intervals would have no majority if the node's host failed, or if its zone did.
//	NeedingHost, NeedingZone int
//
//	Intervals     int   // key intervals that the node holds
//	Incomplete    int   // intervals that refuse reads
//	ShortOfCopies int   // intervals with fewer live holders than the ring could give them
//	Backlog       int   // intervals that wait to be repaired or moved; at 0 another node may be stopped
//	BacklogBytes  int64 // the size of those intervals
//
//	RepairedRecords int64 // received from other holders since the node started
//	RepairedBytes   int64
//	BufferBytes     int64 // memory in the storage engine's tables, caches and in-memory files
//
//	Fault   string // why the node cannot use its disk, if it cannot; the counts then mean nothing
//	Damaged string // the folder to which a damaged database was last moved, while that folder exists
type Storage = store.Status

// A Conflict is a write that lost to another one made without knowing of it, as across a partition.
// Its fields are:
//
//	Record
//	Deleted bool      // it was a delete, and so has only a key
//	Written time.Time // by the clock of the node that took it
type Conflict = store.Conflict

// Traffic counts the protocol's frames and bytes since the node started. Its fields are:
//
//	FramesSent, FramesReceived uint64
//	BytesSent, BytesReceived   uint64 // without libp2p's own overhead
//	Refused                    uint64 // requests turned away, and responses dropped, for want of room
type Traffic = protocol.Traffic

type (
	// Placement says how a collection's keys map to the ring. Balanced gives each node an equal share,
	// whatever the keys are. Ring is the paper's fixed mapping of integer keys or bounded points.
	Placement = store.Placement
	// Scheme is a mapping from integer keys to permutations. SchemeB gives each permutation the same
	// number of consecutive keys. SchemeA reads a permutation of n symbols as a number in base n+1.
	Scheme = store.Scheme

	// A Position is a place on the ring: the lexicographic rank of a permutation.
	Position = overlay.Position
)

// A Rule chooses the next hop of a lookup. Its method is:
//
//	String() string // the name that ParseRule takes
type Rule = overlay.Rule

// A Permutation is an ordering of the network's symbols, as a slice of bytes from 1 up. Its method is:
//
//	String() string // as in "3-1-2"
type Permutation = overlay.Permutation

// A Space is the ring of one network: its name, and a position for each permutation of its n symbols. Its methods are:
//
//	Network() string
//	Symbols() int                       // n
//	Size() uint64                       // the number of positions, n!
//	Hash(data []byte) Position          // where Owner and Send put a key
//	Place(id overlay.ID) overlay.Peer   // a peer ID, with the position at which it stands
//	Rank(Permutation) Position
//	Unrank(Position) Permutation
//	Ceil(digits []uint8) Position       // of the first permutation that is not below the digits
//	SharedPrefix(a, b Position) int     // how many leading symbols two permutations share
//	Transpositions(Position) []Position // those that differ by a swap of two symbols
type Space = overlay.Space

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
	Name        string // from its grant, and empty in a network without invitations
}

func (n *Node) peer(p overlay.Peer) Peer {
	id := peer.ID(p.ID)
	return Peer{ID: id, Position: p.Position, Permutation: n.space.Unrank(p.Position), Name: n.stack.Gate.Name(id)}
}

func peerIDs(ids []overlay.ID) []peer.ID {
	return convert(ids, func(id overlay.ID) peer.ID { return peer.ID(id) })
}

// convert applies f to each element of a slice. The result is nil for an empty slice.
func convert[From, To any](from []From, f func(From) To) (to []To) {
	for _, element := range from {
		to = append(to, f(element))
	}
	return to
}
