// Package store keeps ordered collections of records on the nodes of a ring, by default three copies of each.
//
// The ring and a collection's layout say where keys should be. Assignments record where they are: each names the
// holders of a key interval in one term. Reads and writes are checked
// against assignments alone, so a wrong view of the ring can delay an answer but not falsify it.
// A hand-over is the one way in which an interval changes holders, whether the cause is
// a join, a death, a restart or a new layout.
//
// This package has the types that callers see, the table of operations, and the wiring.
// The work is done in the packages under internal, which CONTRIBUTING.md maps.
//
// Most programs want package node, which runs a store over libp2p.
package store

import (
	"context"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
)

// A Network carries requests to the Handle method of other nodes' stores.
type Network interface {
	// Call must return when ctx ends. Its error wraps ErrNotSent if the request was surely not handled.
	Call(ctx context.Context, to overlay.ID, req *storepb.Request) (*storepb.Response, error)
}

// Config says how to open a store.
type Config struct {
	Dir          string // the database's own folder; empty keeps the data in memory
	FS           vfs.FS // holds Dir; nil for the real disk
	Space        overlay.Space
	Rule         overlay.Rule
	Found        bool  // this node founds the network, so its empty store is complete
	Returning    bool  // this node has been a member before, so an empty store means that it has lost its data
	MaxStorage   int64 // bytes of keys and values; 0 for no limit but the disk's
	NoOwnerCache bool  // look up the owner for every request
	// Zone names the site that may fail as a whole. Host is equal for the nodes of one machine; 0 means a unique host.
	Zone    string
	Host    uint64
	Version string // of the program, for the node's status
	// RepairAfter is how long a holder that has stopped cleanly, or keeps coming back, is waited for.
	// At 0 it is replaced at once.
	RepairAfter time.Duration
	// Gate says what each peer may do. If it is nil, every peer is a member.
	Gate *access.Gate

	tombstoneGrace time.Duration // 0 for the default
}

// A Store is one node's part of the data, and its way to all the rest.
type Store struct {
	space      overlay.Space
	supervisor *supervisor
	close      func() error
}

// Open loads a node's data and starts looking after it.
//
// If the disk fails, now or later, the store leaves the ring and goes on as a client until it can use the disk
// again; Status.Fault says why. A damaged database is moved aside, to the folder that Status.Damaged names, and
// replaced by what can be read of it.
func Open(cfg Config, ring *overlay.Runner, network Network) (*Store, error) {
	sup, err := supervise(cfg, ring, network)
	if err != nil {
		return nil, err
	}
	return &Store{space: cfg.Space, supervisor: sup, close: sync.OnceValue(sup.stop)}, nil
}

func (s *Store) parts() *parts { return s.supervisor.current.Load() }

// Handle answers a request from another node. The end of ctx cuts short any wait, and any work that the store resumes
// by itself. A write that has gone to one holder still goes to all.
func (s *Store) Handle(ctx context.Context, from overlay.ID, req *storepb.Request) *storepb.Response {
	return s.parts().handle(ctx, from, req)
}

// Close stops the store's work and closes its database. Calls in progress fail with ErrClosed.
func (s *Store) Close() error { return s.close() }
