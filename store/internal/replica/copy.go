package replica

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/rules"
)

// Records is the reading side of a disk.Table.
type Records interface {
	Get(key []byte) (*storepb.Record, error)
	Lookup() *disk.Lookup
	Each(iv keyspace.Interval, visit func(*storepb.Record) bool) error
	Cursor(iv keyspace.Interval) *disk.Cursor
	SparseCursor(iv keyspace.Interval, now int64) *disk.Cursor
	Summary(iv keyspace.Interval) (disk.Summary, error)
	Samples(iv keyspace.Interval, grain int64) ([]disk.Sample, error)
	Outline(iv keyspace.Interval, limit, overhead int64, count int) []string
	Expired(iv keyspace.Interval, now int64) (int64, error)
	Expiring(iv keyspace.Interval, now int64) []keyspace.Interval
	Purgeable(iv keyspace.Interval, watermark uint64) []keyspace.Interval
	Unindexed(iv keyspace.Interval) []keyspace.Interval
}

// A Copy is what this node has of one collection. Its assignments are read without a lock.
type Copy struct {
	*registry.Collection
	replica *Replica
	table   *disk.Table

	unsynced atomic.Int32 // the number of writes that are visible to readers but not synced yet

	mu                 sync.Mutex // orders changes to the table and to the fields below
	state              atomic.Pointer[rules.State]
	assignmentsChanged atomic.Pointer[chan struct{}]
	onDisk             bool          // whether the descriptor has been saved
	paused             chan struct{} // closed when a snapshot lets writes go on; the next write then sets it to nil
}

// Unpublished reports whether the collection's creation is unfinished. A lack of majority then concerns nobody.
func (c *Copy) Unpublished() bool { return c.Layout().Epoch == 0 && c.ID != layout.CatalogID }

// Records returns the records, tombstones included.
func (c *Copy) Records() Records { return c.table }

// Observe sets the observer that is told of every change to the records. Nil removes it.
func (c *Copy) Observe(o disk.Observer) { c.table.Observe(o) }

// Assignments returns what this node knows of who holds the collection's intervals.
func (c *Copy) Assignments() assign.Map { return c.state.Load().Assignments }

// AssignmentsChanged returns a channel that is closed at the next change to the assignments or claims.
func (c *Copy) AssignmentsChanged() <-chan struct{} { return *c.assignmentsChanged.Load() }

func (c *Copy) setState(s *rules.State) {
	c.state.Store(s)
	if earlier := c.assignmentsChanged.Swap(new(make(chan struct{}))); earlier != nil {
		close(*earlier)
	}
}

// HoldingAt returns the interval round key with its assignment, which is nil if nothing is known there.
func (c *Copy) HoldingAt(key string) assign.Holding {
	iv, m := c.Assignments().At(key)
	return assign.Holding{Interval: iv, Assignment: m}
}

// Claimant returns a node that is driving a hand-over within iv.
func (c *Copy) Claimant(iv keyspace.Interval) (overlay.ID, bool) {
	return c.state.Load().Claimant(iv, time.Now())
}

// Awaited applies rules.State.Awaited.
func (c *Copy) Awaited(iv keyspace.Interval) (overlay.ID, bool) {
	return c.state.Load().Awaited(c.replica.self, iv, time.Now())
}

// Access returns the holding round key, and whether this node may start a write or a read there.
func (c *Copy) Access(key string) (assign.Holding, rules.Access) {
	h := c.HoldingAt(key)
	return h, rules.AccessOf(h.Assignment, c.replica.self)
}

// Stands reports whether this node is an unfenced holder of iv in the given term.
func (c *Copy) Stands(iv keyspace.Interval, term uint64) bool {
	return c.state.Load().Stands(c.replica.self, iv, term)
}

// FencedFor applies rules.State.FencedFor.
func (c *Copy) FencedFor(iv keyspace.Interval, term uint64) bool {
	return c.state.Load().FencedFor(iv, term)
}

// Count adds up the records of iv, taking those that have expired for tombstones.
func (c *Copy) Count(iv keyspace.Interval) (disk.Summary, error) {
	sum, errSum := c.table.Summary(iv)
	expired, errExpired := c.table.Expired(iv, c.replica.clock.Now())
	sum.Live -= expired
	return sum, errors.Join(errSum, errExpired)
}

// keepDescriptor puts the descriptor on disk if it is not there yet. The caller holds c.mu.
func (c *Copy) keepDescriptor() error {
	if c.onDisk || c.ID == layout.CatalogID {
		return nil
	}
	err := c.saveDescriptor()
	c.onDisk = err == nil
	return err
}
