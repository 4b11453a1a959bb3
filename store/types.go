package store

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/nearest"
	"github.com/trans-net/transnet/store/internal/record"
)

// Limits on what a caller may store or ask for.
const (
	MaxKeySize   = layout.MaxKeySize
	MaxValueSize = record.MaxValueSize
	MaxNameSize  = layout.MaxNameSize
	MaxZoneSize  = 64
	MaxNearest   = nearest.Max

	// Copies is how many nodes hold each record, unless the ring has fewer or the schema asks for up to MaxCopies.
	Copies    = assign.Copies
	MaxCopies = assign.MaxCopies
)

// A Record is a key with its value. In a point collection the key is the point's ID.
type Record struct {
	Key     []byte
	Value   []byte
	Point   []float64 // nil outside point collections
	Expires time.Time // zero for never
	Version Version   // empty in an available collection; a write ignores it
	Writer  peer.ID   // to whom the key belongs, in an owned collection; only a member's write can choose it
}

// A Version names one write to a key. A key's later versions sort after its earlier ones, across deletes and expiries
// too, so a version can serve as a fencing token.
type Version string

// A Neighbour is a point that a nearest search found.
type Neighbour struct {
	Record
	Distance float64 // kilometres in a geographic collection
}

// MaxSample is the most points that a sample can have.
const MaxSample = 5000

// A SampledPoint is a point without its value.
type SampledPoint struct {
	Record
	Owner overlay.ID // the owner of the point's index entry, which a query of a box round it asks
}

// A Span selects the keys from From up to but not including To that start with Prefix.
// An empty field sets no bound, though DeleteSpan takes only nil for that.
type Span struct {
	From, To, Prefix []byte
}

// WriteOptions adjust a put or a delete.
type WriteOptions struct {
	TTL       time.Duration // overrides Record.Expires when positive
	MinCopies int           // copies to wait for, if more than a majority; 0 means at least 2, or 1 on a lone node

	// A condition is for a write of one key, in any collection but an available one.
	// If it does not hold, the error is ErrConditionFailed.
	IfAbsent  bool    // the key must have no value
	IfVersion Version // if it is not empty, the key must have a value of this version
}

// An Ack describes an acknowledged write.
type Ack struct {
	Copies  int       // nodes that had the write on disk when it was acknowledged; for a batch, the fewest
	Version Version   // the new version, after a write of one key
	Created *Creation // nil unless the write created its collection
}

// A Creation describes the collection that a first write made. Under a name that was dropped, it has the dropped
// schema if the write fits that. Otherwise it is balanced, and holds points if the write has them, or else byte keys.
type Creation struct {
	Collection
	Inherited    bool   // it has the schema of the dropped collection
	NotInherited string // why the write did not fit that schema, if there was one
}

// ReadOptions adjust a read.
type ReadOptions struct {
	Limit    int // 0 for no limit
	KeysOnly bool
	Partial  bool     // return what can be reached rather than ErrIncomplete
	Stale    bool     // take the answer of the nearest copy, which may be old
	Stats    *Stats   // filled in as the read goes
	Reverse  bool     // start a range from its end
	Where    []string // conditions on the fields of JSON values, such as "speed > 30"; not for a get
}

// Stats describe the work that a read took.
type Stats struct {
	Hops       int          // forwardings between nodes, each step of a scan included
	Visited    []overlay.ID // the distinct nodes that answered, in order of first visit
	Incomplete bool         // a partial read passed over something
	Stale      bool         // some of the answer is from a copy that may be old
}

// Placement says how a collection's keys map to the ring.
type Placement uint8

const (
	// Balanced placement gives each node an equal share, whatever the keys are.
	Balanced Placement = iota
	// Ring placement is the paper's fixed mapping of integer keys or bounded points.
	Ring
)

// Scheme is the paper's mapping from integer keys to permutations.
type Scheme uint8

const (
	// SchemeB gives each permutation the same number of consecutive keys.
	SchemeB Scheme = iota
	// SchemeA reads a permutation as a number in base n+1.
	SchemeA
)

// A Schema is the part of a collection that never changes. The zero value means balanced byte keys.
type Schema struct {
	Placement          Placement
	Scheme             Scheme   // ring-placed keys only
	KeysPerPermutation uint64   // scheme B only; 0 means 1
	Dims               int      // coordinates of a point; 0 for plain keys, or taken from Bounds or Geo
	Geo                bool     // the first two coordinates are latitude and longitude
	Bounds             []Bounds // one for each dimension; ring-placed points need them
	Strict             bool     // one history through partitions; the default, and set in schemas that the store returns
	Available          bool     // keys that have had no majority for 30 s go on without one, and writes take no conditions
	Owned              bool     // a key belongs to its writer, and only that peer or a member may change it
	Copies             int      // 3, 5 or 7; 0 means 3
	IntegerKeys        bool     // signed 64-bit integers in numeric order, balanced
}

// Bounds are the least and greatest value of one coordinate.
type Bounds struct {
	Min, Max float64
}

// A Collection describes a named set of records.
type Collection struct {
	Name   string
	Schema Schema
	Epoch  uint64 // rises with each change of layout
	Pieces int
	Moving bool   // data is still on its way to the current layout
	Rival  string // the name it was created under, if another collection won that name
}

// A Load is one node's part of a collection.
type Load struct {
	Node         overlay.Peer
	Owned        int64 // live records that it owns
	Records      int64 // live records that it holds, copies included
	IndexEntries int64 // entries of the point index that it holds, copies included
	Bytes        int64
}

// Status describes the data on one node.
type Status struct {
	Records    int64 // live records, copies included
	Tombstones int64
	SetAside   int64 // records taken out of service, conflicts included
	Conflicts  int64 // writes that were overruled when two histories met
	Bytes      int64 // of stored keys and values, which is what MaxStorage limits
	MaxStorage int64
	Capacity   int64 // MaxStorage, or Bytes and the room on the disk if that is less
	Full       bool

	Zone    string
	Host    uint64 // the same for the nodes of one machine, until the machine restarts
	Version string // of the program
	// The intervals that would have no majority if the node's host failed, or if its zone did.
	NeedingHost, NeedingZone int

	Intervals     int   // key intervals that the node holds
	Incomplete    int   // intervals that have no majority
	ShortOfCopies int   // intervals with fewer live holders than the ring could give them
	Backlog       int   // intervals that wait for repair or hand-over; 0 means that another node may be stopped
	BacklogBytes  int64 // the size of those intervals

	RepairedRecords int64 // received from other holders since the node started
	RepairedBytes   int64
	BufferBytes     int64 // memory in the storage engine's tables and caches, and its files if they are in memory

	Fault   string // why the node cannot use its disk, if it cannot; the counts then mean nothing, and Backlog is 1
	Damaged string // the folder to which a damaged database was last moved, for as long as it is there
}

// A Conflict is a write that lost to one in another history, from before an upgrade or after an accepted loss.
type Conflict struct {
	Record
	Deleted bool      // it was a delete, and so has only a key
	Written time.Time // by the clock of the node that took it
}

// A Member is a node of the ring.
type Member struct {
	Peer    overlay.Peer
	Status  Status
	Err     error        // why the node did not answer, in which case Status is empty
	Missing []overlay.ID // its ring neighbours that have gone without leaving
}

// A Loss is a stretch of a collection that does not serve because holders are gone.
type Loss struct {
	Collection string       // empty for the catalog of collections
	From, To   []byte       // empty at the collection's ends, and for the catalog and point indexes
	Index      bool         // in the collection's point index
	Awaited    []overlay.ID // the nodes whose return would mend it, where known
	Records    int64        // what the holders have left; salvaged records that nobody holds are not counted
	LastCopy   bool         // nothing is missing, but writes are refused for want of a second node
	DiskLost   bool         // a holder is back without its data, so no return will mend the loss
}
