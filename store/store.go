// Package store keeps ordered collections of records on the nodes of a ring, three copies of each.
//
// The ring and a collection's layout say where keys should be. Where they are is recorded apart,
// in marks: each names the holders of a key interval in one term. Reads and writes are checked
// against marks alone, so a wrong view of the ring can delay an answer but not falsify it.
// A hand-over is the one way in which an interval changes holders, whether the cause is
// a join, a death, a restart or a new layout.
//
// This package has the types that callers see, the table of operations, and the wiring.
// The work is done in the packages under internal, which docs/architecture.md maps.
//
// Most programs want package node, which runs a store over libp2p.
package store

import (
	"context"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/balance"
	"github.com/trans-net/transnet/store/internal/catalog"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/handover"
	"github.com/trans-net/transnet/store/internal/keylock"
	"github.com/trans-net/transnet/store/internal/member"
	"github.com/trans-net/transnet/store/internal/owner"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/repair"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/sweep"
	"github.com/trans-net/transnet/store/internal/task"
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
	MaxStorage   int64 // bytes of keys and values; 0 for no limit but the disk's
	NoOwnerCache bool  // look up the owner for every request

	tombstoneGrace time.Duration // 0 for the default
	roles          roles         // nil in a network where every peer is a member
}

// A Store is one node's part of the data, and its way to all the rest.
type Store struct {
	life  *task.Life
	space overlay.Space
	close func() error

	replica    *replica.Replica
	client     *client.Client
	names      *catalog.Names
	offers     *catalog.Offers
	loads      *balance.Loads
	losses     *balance.Losses
	roll       *member.Roll
	membership *member.Membership
	server     *server
}

// Open loads a node's data and starts looking after it.
func Open(cfg Config, runner *overlay.Runner, network Network) (*Store, error) {
	life := task.NewLife()
	ring := peers.NewRing(runner, cfg.Space, cfg.Rule)
	clk := clock.New(ring.Self, runner.Now)
	known := registry.New(cfg.Space)
	local, err := replica.Open(replica.Config{
		Self:           ring.Self,
		Dir:            cfg.Dir,
		FS:             cfg.FS,
		Found:          cfg.Found,
		MaxStorage:     cfg.MaxStorage,
		TombstoneGrace: cfg.tombstoneGrace,
	}, life, ring, clk, known)
	if err != nil {
		life.Stop()
		return nil, err
	}

	srv := &server{life: life, self: ring.Self, roles: cfg.roles, registry: known, replica: local}
	caller := peers.NewCaller(life, ring, known, loopback{srv}, network)
	cl := client.New(life, ring, caller, known, !cfg.NoOwnerCache)
	locks := keylock.NewSet(life)
	indexer := owner.NewIndexer(ring.Self, caller, cl)
	writer := owner.NewWriter(life, ring, clk, caller, local, locks, indexer)
	auditor := repair.NewAuditor(ring.Self, clk, caller, local)
	handovers := handover.NewRunner(life, ring, clk, caller, local)
	upkeep := handover.NewUpkeep(life, ring, local, handovers)
	names := catalog.NewNames(life, cfg.Space, cl, known)
	keeper := catalog.NewKeeper(life, ring, known, local, writer, handovers)
	offers := catalog.NewOffers(ring, known, local, names)
	reporter := member.NewReporter(ring, known, local, upkeep)
	roll := member.NewRoll(ring, caller)
	planner := balance.NewPlanner(life, ring, cl, keeper)
	sweeper := &sweep.Sweeper{
		Ring: ring, Clock: clk, Caller: caller, Client: cl, Replica: local, Indexer: indexer, Healthy: reporter.Healthy,
	}
	srv.handlers = handlers{
		storage:   local.Storage,
		caller:    caller,
		reader:    owner.NewReader(life, ring.Self, clk, caller, locks),
		writer:    writer,
		auditor:   auditor,
		handovers: handovers,
		keeper:    keeper,
		reporter:  reporter,
		meter:     balance.NewMeter(ring, upkeep),
		planner:   planner,
	}

	life.Go(upkeep.Run)
	life.Go(planner.Run)
	life.Every(repair.AuditInterval, auditor.Audit)
	life.Every(catalog.OfferInterval, offers.OfferDue)
	life.Every(sweep.Interval, sweeper.Sweep)
	return &Store{
		life:       life,
		space:      cfg.Space,
		close:      sync.OnceValue(local.Close),
		replica:    local,
		client:     cl,
		names:      names,
		offers:     offers,
		loads:      balance.NewLoads(life, cfg.Space, cl, names),
		losses:     balance.NewLosses(ring, known, cl, roll, offers),
		roll:       roll,
		membership: member.NewMembership(life, ring, roll, local),
		server:     srv,
	}, nil
}

// Handle answers a request from another node. The end of ctx cuts short a wait, and work that the store
// takes up again by itself, but a write that has gone to one holder goes to all.
func (s *Store) Handle(ctx context.Context, from overlay.ID, req *storepb.Request) *storepb.Response {
	return s.server.handle(ctx, from, req)
}

// Close stops the store's work and closes its database. Calls in progress fail with ErrClosed.
func (s *Store) Close() error {
	s.life.Stop()
	return s.close()
}
