package replica

import (
	"cmp"

	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/rules"
)

// Discard frees what a dropped collection takes. Values written since the drop, by nodes that had not heard
// of it, are set aside, and the copy stays for as long as it has anything set aside.
func (r *Replica) Discard(c *Copy) error {
	c.mu.Lock()
	err := c.end() // which the news of the drop may not have come to yet
	if err == nil {
		err = c.discardRecords()
	}
	c.mu.Unlock()
	if err != nil {
		return err
	}
	if kept, err := c.table.HasSetAside(); kept || err != nil {
		return err
	}
	r.mu.Lock()
	delete(r.copies, c.ID)
	r.mu.Unlock()
	if err := c.table.Erase(); err != nil {
		return err
	}
	return r.db.Delete(disk.Descriptor, c.ID) // last, so that a restart finishes the work
}

func (c *Copy) discardRecords() error {
	held, err := c.table.Summary(keyspace.Everything)
	if err != nil || held.Count == 0 {
		return err
	}
	if c.HoldsRecords() {
		if err := c.table.OverruleSince(c.Layout().DroppedAt); err != nil {
			return err
		}
	}
	return c.table.Drop(keyspace.Everything)
}

// end has a copy whose collection has been dropped hold nothing. The caller holds c.mu.
func (c *Copy) end() error {
	defer c.replica.changes.Add(1)
	c.setState(new(rules.State))
	if !c.onDisk {
		return nil
	}
	c.replica.changed.Raise()
	if err := c.saveDescriptor(); err != nil {
		return err
	}
	err := c.replica.db.Delete(disk.Assignments, c.ID)
	c.onDisk = err != nil // nothing more is to be saved
	return err
}

// SyncSeal returns once no crash can make this node forget that the collection is being dropped, if it knows that.
func (c *Copy) SyncSeal() error {
	if !c.Layout().Sealed {
		return nil
	}
	return cmp.Or(c.replica.saveLayout(c.Collection), c.Sync())
}

// saveDescriptor is called with c.mu held.
func (c *Copy) saveDescriptor() error {
	return c.replica.db.Save(disk.Descriptor, c.ID, c.Layout().Encode())
}
