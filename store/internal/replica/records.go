package replica

import (
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// changeRecords is the one way in for changes to records, but for the drop that comes with a commit.
// No mark changes while change runs. What it does is durable after the next sync.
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
		return c.table.Accept(records, nil, c.overrules)
	})
	if err != nil {
		return err
	}
	return c.Sync()
}

func (c *Copy) checkWrite(s rules.State, term uint64, records []*storepb.Record) error {
	if !s.TakesWrite(c.replica.self, record.Span(records), term) {
		return rules.ErrStaleTerm
	}
	if c.ID != layout.CatalogID && !c.replica.db.Admit(record.LiveSize(records)) {
		return storeerr.ErrFull // the owner has not heard yet, or many writes are in flight
	}
	return nil
}

// Repair stores those of another node's records that are newer, and sets aside what they overrule.
// They are durable after Sync. For term, see rules.State.TakesCopy.
func (c *Copy) Repair(records []*storepb.Record, term uint64) error {
	return c.changeRecords(func(s rules.State) error {
		if len(records) > 0 && !s.TakesCopy(c.replica.self, record.Span(records), term) {
			return rules.ErrStaleTerm
		}
		if err := c.checkRoom(s, records); err != nil {
			return err
		}
		if err := c.keepDescriptor(); err != nil {
			return err
		}
		stored, err := c.table.Reconcile(records, c.overrules)
		c.replica.Storage.countRepair(stored)
		return err
	})
}

// checkRoom counts only the records that are new to a node which does not hold their keys.
// A holder takes what it missed, or the interval could never be repaired.
func (c *Copy) checkRoom(s rules.State, records []*storepb.Record) error {
	room := c.replica.Storage.Room()
	if c.ID == layout.CatalogID || record.LiveSize(records) <= room {
		return nil
	}
	return c.table.Current(records, func(i int, old *storepb.Record) error {
		if _, m := s.Marks.At(string(records[i].Key)); old == nil && !m.HeldBy(c.replica.self) {
			room -= record.LiveSize(records[i : i+1])
		}
		if room < 0 {
			return storeerr.ErrFull
		}
		return nil
	})
}

func (c *Copy) overrules(winner, loser *storepb.Record) bool {
	return c.HoldsRecords() && record.Overrules(winner, loser)
}

// Sync returns once all changes so far are durable.
func (c *Copy) Sync() error { return c.replica.db.Sync() }

// MarkIndexed notes that the point index has what the given versions owed it.
func (c *Copy) MarkIndexed(versions []*storepb.Record) error {
	return c.changeRecords(func(rules.State) error { return c.table.MarkIndexed(versions) })
}

// SetAside takes out versions that a copy with the given horizon lacks. A holder that has purged as far
// has missed no such delete, and keeps them: the other copy was dropped by a rival hand-over meanwhile.
func (c *Copy) SetAside(versions []*storepb.Record, horizon uint64) error {
	return c.changeRecords(func(s rules.State) error {
		upToDate := func(r *storepb.Record) bool {
			_, m := s.Marks.At(string(r.Key))
			return m.HeldBy(c.replica.self) && m.Horizon >= horizon
		}
		return c.table.SetAside(slices.DeleteFunc(slices.Clone(versions), upToDate))
	})
}

// Trim takes out versions that are no part of a strict collection's history. For term, see rules.State.TakesCopy.
func (c *Copy) Trim(versions []*storepb.Record, term uint64) error {
	if len(versions) == 0 {
		return nil
	}
	return c.changeRecords(func(s rules.State) error {
		if !s.Strict || !s.TakesCopy(c.replica.self, record.Span(versions), term) {
			return rules.ErrStaleTerm
		}
		return c.table.SetAside(versions)
	})
}

// Expire turns the records of a holding that expired by now into tombstones, and purges those below its horizon.
// It takes a little at a time, so that writes go on. In a strict collection it only purges.
func (c *Copy) Expire(h mark.Holding, now int64) error {
	expiredBy := now
	if c.Strict() {
		expiredBy = 0 // its owner writes the tombstones
	}
	for _, part := range c.table.DueForSweep(h.Interval, now, h.Horizon) {
		err := c.changeRecords(func(rules.State) error { return c.table.Sweep(part, expiredBy, h.Horizon) })
		if err != nil {
			return err
		}
	}
	return nil
}

// DropSpare drops the records of iv, if nothing depends on them and they are still those that had the given hash.
func (c *Copy) DropSpare(iv keyspace.Interval, hash uint64) error {
	return c.changeRecords(func(s rules.State) error {
		if !s.Spare(c.replica.self, iv, time.Now()) {
			return nil
		}
		held, err := c.table.Summary(iv)
		if err != nil || held.Hash != hash {
			return err
		}
		return c.table.Drop(iv)
	})
}
