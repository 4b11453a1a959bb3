package replica

import (
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// changeRecords runs change under the copy's lock, so that no assignment changes meanwhile. What change does is durable
// after the next sync.
func (c *Copy) changeRecords(change func(rules.State) error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.Err(); err != nil {
		return err
	}
	return change(*c.state.Load())
}

// Write puts sorted records on the disk, if this node is an unfenced holder in their term.
func (c *Copy) Write(term uint64, records []*storepb.Record) error {
	err := c.changeRecords(func(s rules.State) error {
		if err := c.checkWrite(s, term, records); err != nil {
			return err
		}
		return c.table.Accept(records, nil)
	})
	if err != nil {
		return err
	}
	return c.Sync()
}

func (c *Copy) checkWrite(s rules.State, term uint64, records []*storepb.Record) error {
	if !s.Stands(c.replica.self, record.Span(records), term) {
		return rules.ErrStaleTerm
	}
	if c.ID != layout.CatalogID && !c.replica.db.Space.Admit(record.LiveSize(records)) {
		return storeerr.ErrFull // the owner has not heard yet that this node is full, or many writes are in flight
	}
	return nil
}

// Copying is what a node must know of the hand-over or the audit that changes its records.
type Copying struct {
	Term     uint64 // see rules.State.TakesCopy
	SetAside bool   // see rules.Driver.SetsAside
}

// Repair stores those of another node's records that are newer or, if exact, that differ. They are durable after Sync.
func (c *Copy) Repair(records []*storepb.Record, exact bool, by Copying) error {
	if len(records) == 0 {
		return nil
	}
	var overrules func(winner, loser *storepb.Record) bool
	if by.SetAside && c.HoldsRecords() {
		overrules = record.Overrules
	}
	takes := rules.State.TakesCopy
	if exact {
		takes = rules.State.TakesExactCopy
	}
	return c.changeRecords(func(s rules.State) error {
		if !takes(s, c.replica.self, record.Span(records), by.Term) {
			return rules.ErrStaleTerm
		}
		if err := c.checkRoom(s, records); err != nil {
			return err
		}
		if err := c.keepDescriptor(); err != nil {
			return err
		}
		stored, err := c.table.Reconcile(records, exact, overrules)
		c.replica.Storage.countRepair(stored)
		return err
	})
}

// checkRoom returns ErrFull if the records do not fit. It counts only new keys outside this node's intervals: a holder
// must take what it has missed, or the interval could never be repaired.
func (c *Copy) checkRoom(s rules.State, records []*storepb.Record) error {
	room := c.replica.Storage.Room()
	if c.ID == layout.CatalogID || record.LiveSize(records) <= room {
		return nil
	}
	return c.table.Current(records, func(i int, old *storepb.Record) error {
		if _, m := s.Assignments.At(string(records[i].Key)); old == nil && !m.HeldBy(c.replica.self) {
			room -= record.LiveSize(records[i : i+1])
		}
		if room < 0 {
			return storeerr.ErrFull
		}
		return nil
	})
}

// Sync returns once all changes so far are durable.
func (c *Copy) Sync() error { return c.replica.db.Sync() }

// MarkIndexed clears the pending index updates of the given versions.
func (c *Copy) MarkIndexed(versions []*storepb.Record) error {
	return c.changeRecords(func(rules.State) error { return c.table.MarkIndexed(versions) })
}

// Trim removes the given versions, which are no part of the interval's history.
func (c *Copy) Trim(versions []*storepb.Record, by Copying) error {
	if len(versions) == 0 {
		return nil
	}
	return c.changeRecords(func(s rules.State) error {
		if !s.TakesExactCopy(c.replica.self, record.Span(versions), by.Term) {
			return rules.ErrStaleTerm
		}
		return c.table.Remove(versions, by.SetAside && c.HoldsRecords())
	})
}

// DropOrphans drops the records of iv, if nothing depends on them and they still have the given hash.
func (c *Copy) DropOrphans(iv keyspace.Interval, hash uint64) error {
	return c.changeRecords(func(s rules.State) error {
		if !s.Orphaned(c.replica.self, iv, time.Now()) {
			return nil
		}
		held, err := c.table.Summary(iv)
		if err != nil || held.Hash != hash {
			return err
		}
		return c.table.Drop(iv)
	})
}
