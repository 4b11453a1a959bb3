package replica

import (
	"cmp"

	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/rules"
)

// Discard frees the space of a dropped collection. Values written since the drop, by nodes that had not heard of it,
// are set aside, and the copy stays for as long as it has anything set aside.
func (r *Replica) Discard(c *Copy) error {
	c.mu.Lock()
	err := c.end() // saveLayout may not have done so yet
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

// end removes the assignments of a dropped collection. The caller holds c.mu.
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
	c.onDisk = err != nil // once the assignments are deleted, nothing more is to be saved
	return err
}

// SyncSeal makes a sealed descriptor durable, so that no crash can make this node forget that a drop has begun.
func (c *Copy) SyncSeal() error {
	if !c.Layout().Sealed {
		return nil
	}
	return cmp.Or(c.replica.saveLayout(c.Collection), c.Sync())
}

// saveDescriptor writes the current descriptor. The caller holds c.mu.
func (c *Copy) saveDescriptor() error {
	return c.replica.db.Save(disk.Descriptor, c.ID, c.Layout().Encode())
}
