package replica

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/volume"
)

func (r *Replica) load(known *registry.Registry, found bool) error {
	catalog, err := r.CopyOf(known.Catalog())
	if err != nil {
		return err
	}
	r.catalog = catalog
	err = r.db.Load(disk.Descriptor, func(_ uint64, encoded []byte) error { return r.loadCopy(known, encoded) })
	if err != nil {
		return err
	}
	restarted := false
	err = r.db.Load(disk.Assignments, func(id uint64, encoded []byte) error {
		restarted = true
		return r.loadAssignments(id, encoded)
	})
	if err == nil {
		err = cmp.Or(r.db.UnstageAll(r.storeStaged), r.incarnation.load(r.db, r.clock, !restarted && !found))
	}
	r.voidTerm = r.clock.NextTerm()
	if err == nil && found && !restarted {
		return r.foundCatalog()
	}
	return err
}

func (r *Replica) loadCopy(known *registry.Registry, descriptor []byte) error {
	collection, err := known.AdoptEncoded(descriptor)
	if err != nil {
		return err
	}
	c, err := r.CopyOf(collection)
	if err != nil {
		return err
	}
	c.onDisk = true
	return nil
}

func (r *Replica) loadAssignments(id uint64, encoded []byte) error {
	c := r.Find(id)
	if c == nil {
		// The descriptor is saved first and deleted last, so a write-ahead log is gone, which Pebble does not notice.
		return fmt.Errorf("%w: collection %016x has assignments but no descriptor", volume.ErrDamaged, id)
	}
	var stored storepb.Assignments
	if err := stored.UnmarshalVTUnsafe(bytes.Clone(encoded)); err != nil {
		return fmt.Errorf("the assignments of collection %016x cannot be read: %w", id, err)
	}
	if c.Dropped() {
		return r.db.Delete(disk.Assignments, id)
	}
	upgradeAssignments(&stored, c.Layout().Schema.Strict)
	assignments := assign.MapFromProto(stored.Assignments)
	for _, m := range assignments.All() {
		r.clock.Observe(m.Latest())
	}
	restarted := rules.State{Assignments: assignments}.Restart(r.self)
	c.setState(&restarted.State)
	return nil
}

// foundCatalog makes the first assignment of a network, from which all others descend.
func (r *Replica) foundCatalog() error {
	term := r.clock.NextTerm()
	first := &assign.Assignment{Term: term, Holders: []overlay.ID{r.self}, Alone: true}
	err := r.catalog.changeAssignments(keyspace.Everything, func(s rules.State) (rules.Change, error) {
		s.Assignments = s.Assignments.Set(keyspace.Everything, first)
		return rules.Change{State: s, SaveAssignments: true}, nil
	})
	return errors.Join(err, r.db.Sync())
}
