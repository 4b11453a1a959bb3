// Package replica owns this node's database: the records and assignments of each collection. It applies a participant's
// rules (package rules) by way of package disk, and never touches the network. The registry calls back into it with
// each newer layout. It raises [Replica.Changed] for package handover.
//
// # Invariants
//
//   - Once loaded, assignments change only in Copy.changeAssignments, and records only in Copy.changeRecords, but for
//     drops. Both hold the copy's lock, so a write lands before a fence or not at all.
//   - The disk keeps its order: a collection's descriptor is there before any of its assignments or records,
//     records before the assignment that claims them, and an assignment is gone before its records are.
//   - A promise, a commit and a write are synced before they are answered. An owner may sync only the staged write.
//
// # Lock order
//
// Replica.incarnation.mu or Storage.mu, then Replica.mu or a Copy.mu, then the lock of a disk.Table. The locks of the
// Needs, the clock and the registry are taken last. Only incarnation.mu is held during a sync. The ring's median time
// is read under a copy's lock, so the function that supplies it must take no lock.
package replica

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/task"
)

// Config says how to open a replica.
type Config struct {
	Self       overlay.ID
	Dir        string // empty keeps the data in memory
	FS         vfs.FS // nil for the real disk
	Found      bool   // this node founds the network, so its empty catalog is complete
	MaxStorage int64  // 0 for no limit but the disk's
	// TombstoneGrace is the least time for which a tombstone is kept, or 0 for the default.
	TombstoneGrace time.Duration
}

// A Replica is the set of this node's copies.
type Replica struct {
	Storage *Storage
	Needs   *Needs

	self        overlay.ID
	life        *task.Life
	clock       *clock.Clock
	db          *disk.DB
	changed     task.Signal
	changes     atomic.Uint64 // counts the changes to assignments and layouts
	grace       time.Duration
	voidTerm    uint64 // see rules.Node
	incarnation incarnation
	catalog     *Copy
	syncTest    atomic.Pointer[func() bool] // waits for the result of SyncsSlowly's current test; nil if none

	mu     sync.RWMutex
	copies map[uint64]*Copy
}

// Open loads a node's data. The caller stops life before it calls Close.
func Open(cfg Config, life *task.Life, clk *clock.Clock, known *registry.Registry) (*Replica, error) {
	db, err := disk.Open(cfg.Dir, cfg.FS)
	if err != nil {
		return nil, err
	}
	changed := task.NewSignal()
	r := &Replica{
		Storage: &Storage{db: db, scrubber: disk.Scrubber{DB: db}, limit: cfg.MaxStorage},
		Needs:   &Needs{changed: changed, terms: map[uint64]Need{}},
		grace:   cmp.Or(cfg.TombstoneGrace, tombstoneGrace),
		self:    cfg.Self,
		life:    life,
		clock:   clk,
		db:      db,
		changed: changed,
		copies:  map[uint64]*Copy{},
	}
	r.Storage.Scrub(life.Context()) // which covers all of a small database
	if err := cmp.Or(r.load(known, cfg.Found), db.Err()); err != nil {
		return nil, errors.Join(cmp.Or(db.Err(), err), db.Close())
	}
	known.OnNewerLayout(r.saveLayout)
	return r, nil
}

// Close closes the database.
func (r *Replica) Close() error { return r.db.Close() }

// Failed is closed when the disk has failed, after which the replica takes no changes. Err says why.
func (r *Replica) Failed() <-chan struct{} { return r.db.Failed() }

// Err returns why the disk has failed, or nil.
func (r *Replica) Err() error { return r.db.Err() }

// SyncsSlowly reports whether a sync takes over half a second. Calls share one test sync, and its result for a second.
func (r *Replica) SyncsSlowly() bool {
	ctx, done := context.WithTimeout(r.life.Context(), 500*time.Millisecond)
	result := func() bool { <-ctx.Done(); return errors.Is(ctx.Err(), context.DeadlineExceeded) }
	for !r.syncTest.CompareAndSwap(nil, &result) {
		if earlier := r.syncTest.Load(); earlier != nil {
			done()
			return (*earlier)()
		}
	}
	r.life.Go(func() {
		_ = r.db.Sync() // a failure is reported through Failed
		done()
		_ = wait.For(r.life.Context(), time.Second)
		r.syncTest.Store(nil)
	})
	return result()
}

// Blank reports whether the replica was opened without any assignments: it is new, or it has lost them.
func (r *Replica) Blank() bool { return r.incarnation.blank }

// Changed is raised by whatever may call for a hand-over, other than a change in the ring.
func (r *Replica) Changed() task.Signal { return r.changed }

// Catalog returns this node's copy of the catalog.
func (r *Replica) Catalog() *Copy { return r.catalog }

// Find returns this node's copy of a collection, or nil if it has never had a part in it.
func (r *Replica) Find(id uint64) *Copy {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.copies[id]
}

// CopyOf returns this node's copy of a collection, which may be new and empty.
func (r *Replica) CopyOf(c *registry.Collection) (*Copy, error) {
	if found := r.Find(c.ID); found != nil {
		return found, nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if found := r.copies[c.ID]; found != nil {
		return found, nil
	}
	table, err := r.db.Table(c.ID)
	if err != nil {
		return nil, err
	}
	made := &Copy{Collection: c, replica: r, table: table}
	made.setState(new(rules.State))
	r.copies[c.ID] = made
	return made, nil
}

// Copies returns all of this node's copies.
func (r *Replica) Copies() []*Copy {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.Collect(maps.Values(r.copies))
}

// Holdings yields every interval that this node holds.
func (r *Replica) Holdings() iter.Seq2[*Copy, assign.Holding] {
	return func(yield func(*Copy, assign.Holding) bool) {
		for _, c := range r.Copies() {
			for iv, m := range c.Assignments().All() {
				if m.HeldBy(r.self) && !yield(c, assign.Holding{Interval: iv, Assignment: m}) {
					return
				}
			}
		}
	}
}

// OtherHolders returns the other holders of the intervals that this node holds.
func (r *Replica) OtherHolders() []overlay.ID {
	var all []overlay.ID
	for _, h := range r.Holdings() {
		all = append(all, h.Holders...)
	}
	return list.Without(list.Union(all), r.self)
}

// Unassigned reports whether the replica has no assignment or promise at all.
func (r *Replica) Unassigned() bool {
	return !slices.ContainsFunc(r.Copies(), func(c *Copy) bool { return c.Assignments().Len() > 0 })
}

// DisputeAll has the node check each of its assignments with the other holders, who may have gone on without it.
func (r *Replica) DisputeAll() {
	for _, h := range r.Holdings() {
		r.Needs.Add(h.Term, Disputed)
	}
}

// saveLayout keeps the descriptor on disk up to date. A caller of the store's API can reach it without a request, which
// would keep the database open, so it enters the life itself.
func (r *Replica) saveLayout(collection *registry.Collection) error {
	c := r.Find(collection.ID)
	if c == nil {
		return nil
	}
	if !r.life.Enter() {
		return r.life.Err()
	}
	defer r.life.Exit()
	defer r.changes.Add(1)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.Dropped() {
		return c.end()
	}
	if !c.onDisk {
		return nil
	}
	r.changed.Raise()
	return c.saveDescriptor()
}
