package replica

import (
	"cmp"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/rules"
)

// A StagedWrite is an owner's own part in a write. It reaches the disk while the other holders are still storing it,
// but readers see it only after Store. After a crash it is stored, if its term still stands.
type StagedWrite struct {
	copy    *Copy
	term    uint64
	records []*storepb.Record
	stage   disk.Stage // nil where there is nothing to gain by writing the records twice
	during  *rules.State
}

// Stage starts a write of sorted records, if Write would take them. It must end with Store or Abandon.
func (c *Copy) Stage(term uint64, records []*storepb.Record) (*StagedWrite, error) {
	w := &StagedWrite{copy: c, term: term, records: records}
	return w, c.changeRecords(func(s rules.State) (err error) {
		if err := c.checkWrite(s, term, records); err != nil {
			return err
		}
		w.during = c.state.Load()
		_, m := s.Assignments.At(string(records[0].Key))
		if len(m.Holders) > 1 && !c.replica.db.Volatile() && !record.Bulky(records) {
			w.stage, err = c.table.Stage(term, records)
		}
		return err
	})
}

// Sync makes the write durable if it was staged. Otherwise Store does that.
func (w *StagedWrite) Sync() error {
	if w.stage == nil {
		return nil
	}
	return w.copy.Sync()
}

// Store makes the records visible, unless the term has been fenced meanwhile. It is called after Sync. For earlier, see
// disk.Table.Accept.
func (w *StagedWrite) Store(earlier *disk.Lookup) error {
	c := w.copy
	if w.stage == nil {
		c.unsynced.Add(1)
		defer c.unsynced.Add(-1)
	}
	err := c.changeUnpaused(func(s rules.State) error {
		if !s.Stands(c.replica.self, record.Span(w.records), w.term) {
			return rules.ErrStaleTerm
		}
		err := c.table.Accept(w.records, earlier)
		if err == nil && w.stage != nil {
			err = c.replica.db.Unstage(w.stage) // under the lock, so no later change reaches the disk before this
		}
		return err
	})
	switch {
	case err != nil:
		return cmp.Or(w.Abandon(), err)
	case w.stage == nil:
		return c.Sync()
	case c.state.Load() != w.during:
		return c.Sync() // a lifted fence may still be on disk, and a restart would then discard the staged write
	}
	return nil
}

// SyncShown returns once all that a read may have seen is durable. The owner calls it after reading.
func (c *Copy) SyncShown() error {
	if c.unsynced.Load() == 0 {
		return nil
	}
	return c.Sync()
}

// Abandon discards the write. If it returns nil, no crash can bring the write back.
func (w *StagedWrite) Abandon() error {
	if w.stage == nil {
		return nil
	}
	return cmp.Or(w.copy.replica.db.Unstage(w.stage), w.copy.Sync())
}

// storeStaged stores a write that a crash left staged, since it may have been acknowledged. If a fence is on disk it
// skips the write: the records of an acknowledged write would have reached the disk before the fence.
func (r *Replica) storeStaged(collection uint64, write *storepb.Staged) error {
	c := r.Find(collection)
	if c == nil || !c.Stands(record.Span(write.Records), write.Term) {
		return nil
	}
	return c.changeRecords(func(rules.State) error { return c.table.Accept(write.Records, nil) })
}
