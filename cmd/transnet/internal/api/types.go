// Package api is the node's HTTP API: the server, its client, and the JSON between them. The server runs behind
// httpguard, calls package node and the importer, and keeps no state but its pools of request slots. The importer calls
// back through the targets in targets.go.
package api

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

// Defaults shared by the server and the commands.
const (
	DefaultAddr       = "127.0.0.1:4710"
	DefaultCollection = "default"
	DefaultNearest    = 10
)

// An End is the last line of every stream, and the whole of every failed answer.
// Complete comes first, which is how a reader tells this line from the others.
type End struct {
	Complete bool  `json:"complete"`
	Count    int64 `json:"count"`
	Stale    bool  `json:"stale,omitempty"`           // some of the answer may be old
	Export   int   `json:"transnet_export,omitempty"` // repeats the first line of an export of one collection
	*Stats
	*Error
}

// Stats describe the work that a read took.
type Stats struct {
	Hops    int      `json:"hops"`
	Visited []string `json:"visited"`
}

// An Ack answers a write.
type Ack struct {
	Records int          `json:"records"`
	Copies  int          `json:"copies"`
	Version node.Version `json:"version,omitempty"` // for a write of one key
	Created *Creation    `json:"created,omitempty"`
}

// A Creation describes the collection that a first write made.
type Creation struct {
	Collection
	Inherited    bool   `json:"inherited,omitempty"`     // it has the schema of the one dropped under its name
	NotInherited string `json:"not_inherited,omitempty"` // why the write did not fit that schema
}

// Dropped answers the drop of a collection.
type Dropped struct {
	Dropped string `json:"dropped"`
}

// Deleted answers the delete of a span.
type Deleted struct {
	Deleted int64 `json:"deleted"`
}

// A Peer is a node with its place on the ring.
type Peer struct {
	PeerID string `json:"peer_id"`
	Name   string `json:"name,omitempty"` // in an invited network
	Place
}

// A Place is a point of the ring. Its position is a JSON string, since 20! is beyond a double's precision.
type Place struct {
	Position    uint64 `json:"position,string"`
	Permutation []int  `json:"permutation"`
}

// Status describes the node that answers.
type Status struct {
	Peer
	Addrs        []string  `json:"addrs"`
	Ready        bool      `json:"ready"`
	Member       bool      `json:"member"`
	Reason       string    `json:"reason,omitempty"`
	Successor    string    `json:"successor"`
	Predecessor  string    `json:"predecessor"`
	Missing      []string  `json:"missing"`
	Reachability string    `json:"reachability"`
	Relays       []string  `json:"relays"`
	Network      string    `json:"network"`
	NetworkID    string    `json:"network_id"`
	Symbols      int       `json:"symbols"`
	Routing      string    `json:"routing"`
	Private      bool      `json:"private"`
	Open         bool      `json:"open"`
	Waiting      bool      `json:"waiting,omitempty"`
	Copied       bool      `json:"copied,omitempty"`
	DataDir      string    `json:"data_dir,omitempty"`
	Access       *Access   `json:"access,omitempty"`
	Version      string    `json:"version"`
	Started      time.Time `json:"started"`
	Storage
}

// An Identity tells a network from others of its name.
type Identity struct {
	NetworkID string `json:"network_id"`
}

// Storage describes the data on one node.
type Storage struct {
	Records         int64  `json:"records"`
	Tombstones      int64  `json:"tombstones"`
	SetAside        int64  `json:"set_aside"`
	Conflicts       int64  `json:"conflicts"`
	Bytes           int64  `json:"bytes"`
	MaxStorage      int64  `json:"max_storage"`
	Capacity        int64  `json:"capacity"`
	Zone            string `json:"zone"`
	Full            bool   `json:"full"`
	Intervals       int    `json:"intervals"`
	Incomplete      int    `json:"incomplete"`
	ShortOfCopies   int    `json:"short_of_copies"`
	Backlog         int    `json:"repair_backlog"`
	BacklogBytes    int64  `json:"repair_backlog_bytes"`
	RepairedRecords int64  `json:"repaired_records"`
	RepairedBytes   int64  `json:"repaired_bytes"`

	Fault   string `json:"fault,omitempty"`
	Damaged string `json:"damaged,omitempty"`
}

// Settled reports whether all the node's data is whole and has its copies.
func (s Storage) Settled() bool { return s.Incomplete+s.ShortOfCopies+s.Backlog == 0 }

// A Link is an entry of the routing table.
type Link struct {
	Peer
	Successor     int    `json:"successor,omitempty"`   // 1 for the next node clockwise
	Predecessor   int    `json:"predecessor,omitempty"` // 1 for the next node anticlockwise
	Transposition bool   `json:"transposition"`
	Connection    string `json:"connection"`
	Addr          string `json:"addr,omitempty"`
}

// A Member is a node of the ring.
type Member struct {
	Peer
	Storage
	Version string `json:"version"`
	Missing bool   `json:"missing,omitempty"` // it has gone without leaving
	Error   string `json:"error,omitempty"`   // why it did not answer
}

// A Route is the way that a lookup took.
type Route struct {
	Owner    string   `json:"owner"`
	Hops     int      `json:"hops"`
	Path     []string `json:"path"`  // the asker first, the owner last
	Steps    []Peer   `json:"steps"` // Path with positions and permutations
	Target   Place    `json:"target"`
	Routing  string   `json:"routing"`
	Detoured bool     `json:"detoured,omitempty"`
	Holders  []string `json:"holders"` // the key's holders, the owner first
}

// A Collection describes a named set of records.
type Collection struct {
	Name string `json:"name"`
	jsonform.Schema
	Epoch  uint64 `json:"epoch"`
	Pieces int    `json:"pieces"`
	Moving bool   `json:"moving"`
	Rival  string `json:"rival,omitempty"`
}

// A Spread is a collection with the load that it puts on each node.
type Spread struct {
	Collection
	Records int64  `json:"records"`
	Loads   []Load `json:"loads"`
}

// A Load is one node's part of a collection.
type Load struct {
	Peer
	Owned        int64 `json:"owned"`
	Records      int64 `json:"records"`
	IndexEntries int64 `json:"index_entries"`
	Bytes        int64 `json:"bytes"`
}

// A Loss is a range of keys that cannot be served because too many of its holders are gone.
type Loss struct {
	Collection string   `json:"collection"`
	From       *string  `json:"from,omitempty"`
	FromBase64 []byte   `json:"from_base64,omitempty"`
	To         *string  `json:"to,omitempty"`
	ToBase64   []byte   `json:"to_base64,omitempty"`
	Index      bool     `json:"index"`
	Awaited    []string `json:"awaited"`
	Records    int64    `json:"records"`
	LastCopy   bool     `json:"last_copy"`
	DiskLost   bool     `json:"disk_lost"`
	Copied     bool     `json:"copied,omitempty"`
}

// A Finding is the result of one of the doctor's checks.
type Finding struct {
	Check    string        `json:"check"`
	Severity node.Severity `json:"severity"`
	Detail   string        `json:"detail"`
	Advice   string        `json:"advice,omitempty"`
}

// Imported answers an import.
type Imported struct {
	Rows        int64    `json:"rows"`
	Records     int64    `json:"records"` // rows less repeated keys and expired ones
	Repeated    int64    `json:"repeated"`
	Skipped     int64    `json:"skipped"`
	Expired     int64    `json:"expired,omitempty"`
	Unchanged   int64    `json:"unchanged,omitempty"` // records that were there already
	Copies      int      `json:"copies"`
	Collections []string `json:"collections,omitempty"` // restored from an export of all
	Notes       []string `json:"notes,omitempty"`

	Created     *Creation   `json:"created,omitempty"`
	AlsoCreated []*Creation `json:"also_created,omitempty"` // the rest, when an export of all is restored
}

// each converts a list, and never returns nil, so that JSON shows an empty one as [].
func each[From, To any](list []From, convert func(From) To) []To {
	out := make([]To, len(list))
	for i, item := range list {
		out[i] = convert(item)
	}
	return out
}

// PlaceOf returns the JSON form of a position and its permutation.
func PlaceOf(position node.Position, permutation node.Permutation) Place {
	return Place{uint64(position), each(permutation, func(symbol uint8) int { return int(symbol) })}
}

func peerOf(p node.Peer) Peer { return Peer{p.ID.String(), p.Name, PlaceOf(p.Position, p.Permutation)} }

func idsOf(ids []peer.ID) []string { return each(ids, peer.ID.String) }

func storageOf(s node.Storage) Storage {
	return Storage{
		Records: s.Records, Tombstones: s.Tombstones, SetAside: s.SetAside, Conflicts: s.Conflicts,
		Bytes: s.Bytes, MaxStorage: s.MaxStorage, Capacity: s.Capacity, Zone: s.Zone, Full: s.Full,
		Intervals: s.Intervals, Incomplete: s.Incomplete, ShortOfCopies: s.ShortOfCopies,
		Backlog: s.Backlog, BacklogBytes: s.BacklogBytes,
		RepairedRecords: s.RepairedRecords, RepairedBytes: s.RepairedBytes,
		Fault: s.Fault, Damaged: s.Damaged,
	}
}

func collectionOf(c node.Collection) Collection {
	return Collection{c.Name, jsonform.FromSchema(c.Schema), c.Epoch, c.Pieces, c.Moving, c.Rival}
}

func creationOf(c *node.Creation) *Creation {
	if c == nil {
		return nil
	}
	return &Creation{collectionOf(c.Collection), c.Inherited, c.NotInherited}
}
