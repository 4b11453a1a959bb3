// Package store keeps ordered collections of records on the nodes of a ring, three copies of each.
//
// The ring and a collection's layout say where keys should be. Where they are is recorded apart,
// in marks: each names the holders of a key interval in one term. Reads and writes are checked
// against marks alone, so a wrong view of the ring can delay an answer but not falsify it.
// A hand-over (handover.go) is the one way in which marks change, whether the cause is
// a join, a death, a restart or a new layout.
//
// Most programs want package node, which runs a store over libp2p.
package store

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	logging "github.com/ipfs/go-log/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/disk"
)

var log = logging.Logger("transnet/store")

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
	MaxStorage   int64 // bytes of keys and values; 0 for no limit but the disk's
	NoOwnerCache bool  // look up the owner for every request

	tombstoneGrace time.Duration // 0 for the default
}

// A Store is one node's part of the data, and its way to all the rest.
type Store struct {
	cfg  Config
	self overlay.ID
	ring *overlay.Runner
	db   *disk.DB

	*lifetime
	links    *links
	clock    *clock
	standing standing
	registry registry
	catalog  *collection
	names    names
	rooms    rooms
	upkeep   upkeep
	planner  planner
	purge    purgeTimer
	repaired counter

	closeOnce sync.Once
	closeErr  error
}

// Open loads a node's data and starts looking after it.
func Open(cfg Config, ring *overlay.Runner, network Network) (*Store, error) {
	db, err := disk.Open(cfg.Dir, cfg.FS)
	if err != nil {
		return nil, err
	}
	s := &Store{cfg: cfg, self: ring.View().Self.ID, ring: ring, db: db, lifetime: newLifetime()}
	s.clock = newClock(s.self, ring.Now)
	s.links = newLinks(s.lifetime, ring, network)
	s.upkeep.init()
	s.planner.init()
	if err := errors.Join(s.loadCollections(), s.purge.load(db)); err != nil {
		s.stop()
		return nil, errors.Join(err, db.Close())
	}
	db.CheckSpace()

	s.spawn(s.runUpkeep)
	s.spawn(s.runPlanner)
	s.every(auditInterval, s.audit)
	s.every(offerInterval, s.offerDescriptors)
	s.every(sweepInterval, s.sweep)
	return s, nil
}

// Close stops the store's work and closes its database. Calls in progress fail with ErrClosed.
func (s *Store) Close() error {
	s.closeOnce.Do(func() {
		s.stop()
		s.closeErr = errors.Join(s.purge.save(s.db), s.db.Close())
	})
	return s.closeErr
}
