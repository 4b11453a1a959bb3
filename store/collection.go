package store

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/mark"
)

// everything is the interval of all keys.
var everything keyspace.Interval

// A collection is what a node knows of one collection, as a holder and as a client.
type collection struct {
	id     uint64
	table  *disk.Table
	locks  keyLocks
	owners ownerCache
	offer  offerState

	// mu orders changes to the fields below, and orders writes to the table against fences.
	// Readers load the two pointers without it.
	mu        sync.Mutex
	layoutPtr atomic.Pointer[layout.Layout]
	marksPtr  atomic.Pointer[mark.Map]
	claims    []claim
	onDisk    bool // the descriptor is, as it must be before any record or mark
}

func (c *collection) layout() *layout.Layout { return c.layoutPtr.Load() }
func (c *collection) marks() mark.Map        { return *c.marksPtr.Load() }

func (c *collection) String() string {
	switch l := c.layout(); l.Schema.Role {
	case storepb.Schema_CATALOG:
		return "the catalog of collections"
	case storepb.Schema_INDEX:
		return fmt.Sprintf("the point index of %q", l.Name)
	default:
		return fmt.Sprintf("%q", l.Name)
	}
}

// A registry holds the collections that a node has heard of.
type registry struct {
	mu   sync.RWMutex
	byID map[uint64]*collection
}

func (r *registry) get(id uint64) *collection {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.byID[id]
}

func (r *registry) all() []*collection {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.Collect(maps.Values(r.byID))
}

// adopt takes note of a layout, unless a newer one of its collection is known, and returns the collection.
func (s *Store) adopt(l *layout.Layout) (*collection, error) {
	if !s.enter() {
		return nil, ErrClosed
	}
	defer s.exit()
	c, err := s.register(l)
	if err != nil || l.Stamp <= c.layout().Stamp {
		return c, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if l.Stamp <= c.layout().Stamp {
		return c, nil
	}
	c.layoutPtr.Store(l)
	if !c.onDisk {
		return c, nil
	}
	s.upkeep.wake.raise()
	return c, s.db.Save(disk.Descriptor, c.id, l.Encode())
}

func (s *Store) adoptEncoded(descriptor []byte) (*collection, error) {
	l, err := layout.Decode(s.cfg.Space, descriptor)
	if err != nil {
		return nil, err
	}
	return s.adopt(l)
}

// adoptDescriptor makes a copy, which lets go of the frame that the descriptor came in.
func (s *Store) adoptDescriptor(d *storepb.Descriptor) (*collection, error) {
	return s.adoptEncoded((&layout.Layout{Descriptor: d}).Encode())
}

func (s *Store) register(l *layout.Layout) (*collection, error) {
	if c := s.registry.get(l.ID); c != nil {
		return c, nil
	}
	s.registry.mu.Lock()
	defer s.registry.mu.Unlock()
	if c := s.registry.byID[l.ID]; c != nil {
		return c, nil
	}
	table, err := s.db.Table(l.ID)
	if err != nil {
		return nil, err
	}
	c := &collection{id: l.ID, table: table}
	c.layoutPtr.Store(l)
	c.marksPtr.Store(new(mark.Map))
	s.registry.byID[l.ID] = c
	return c, nil
}

// keepDescriptor puts the descriptor on disk if it is not there yet. The caller holds c.mu.
func (s *Store) keepDescriptor(c *collection) error {
	if c.onDisk || c.id == layout.CatalogID {
		return nil
	}
	c.onDisk = true
	return s.db.Save(disk.Descriptor, c.id, c.layout().Encode())
}

// setMarks replaces a collection's marks, durably after the next Sync. The caller holds c.mu.
func (s *Store) setMarks(c *collection, marks mark.Map) error {
	var stored storepb.Marks
	for iv, m := range marks.All() {
		stored.Marks = append(stored.Marks, m.Proto(iv))
	}
	encoded, err := stored.MarshalVT()
	if err == nil {
		err = errors.Join(s.keepDescriptor(c), s.db.Save(disk.Marks, c.id, encoded))
	}
	if err == nil {
		c.marksPtr.Store(&marks)
	}
	return err
}

func (s *Store) loadCollections() (err error) {
	s.registry.byID = map[uint64]*collection{}
	if s.catalog, err = s.register(layout.Catalog(s.cfg.Space)); err != nil {
		return err
	}
	err = s.db.Load(disk.Descriptor, func(_ uint64, encoded []byte) error {
		l, err := layout.Decode(s.cfg.Space, encoded)
		if err != nil {
			return err
		}
		c, err := s.register(l)
		if err == nil {
			c.onDisk = true
		}
		return err
	})
	if err != nil {
		return err
	}
	restarted := false
	err = s.db.Load(disk.Marks, func(id uint64, encoded []byte) error {
		restarted = true
		return s.loadMarks(id, encoded)
	})
	switch {
	case err != nil:
		return err
	case restarted:
		s.doubtMarks(true)
	case s.cfg.Found:
		return s.foundCatalog()
	}
	return nil
}

func (s *Store) loadMarks(id uint64, encoded []byte) error {
	var stored storepb.Marks
	c := s.registry.get(id)
	if err := stored.UnmarshalVT(encoded); err != nil || c == nil {
		return errors.Join(fmt.Errorf("the marks of collection %016x are damaged", id), err)
	}
	marks := mark.MapFromProto(stored.Marks)
	for _, m := range marks.All() {
		s.clock.observe(m.Latest())
	}
	c.marksPtr.Store(&marks)
	return nil
}

// foundCatalog makes the first complete mark of a network, from which all others descend.
func (s *Store) foundCatalog() error {
	term := s.clock.nextTerm()
	first := &mark.Mark{Term: term, Holders: []nodeID{s.self}, Basis: term, Alone: true}
	s.catalog.mu.Lock()
	defer s.catalog.mu.Unlock()
	return errors.Join(s.setMarks(s.catalog, mark.Map{}.Set(everything, first)), s.db.Sync())
}
