// Package registry keeps the newest known layout of each collection. It touches neither the network nor the disk.
// It calls back when a layout is replaced, which is how the replica keeps the one on its disk up to date.
package registry

import (
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// keptUnused is how many of the latest collections are remembered even if nothing refers to them.
const keptUnused = 1024

// A Collection is one collection's identity, with the newest layout that this node has heard of.
type Collection struct {
	ID     uint64
	layout atomic.Pointer[layout.Layout]
	heard  atomic.Pointer[time.Time] // when this node learnt of that layout
}

// Age returns for how long this node has known the newest layout.
func (c *Collection) Age() time.Duration { return time.Since(*c.heard.Load()) }

// Layout returns the newest known layout.
func (c *Collection) Layout() *layout.Layout { return c.layout.Load() }

// HoldsRecords reports whether the collection is one that users name, rather than a point index or the catalog.
func (c *Collection) HoldsRecords() bool { return c.Layout().Schema.Role == storepb.Schema_RECORDS }

// Available reports whether the collection goes on serving keys that have lost their majority.
func (c *Collection) Available() bool { return c.Layout().Available() }

// Dropped reports whether this node has heard that the collection was dropped.
func (c *Collection) Dropped() bool { return c.Layout().Dropped() }

// Err returns an error if the collection has been dropped.
func (c *Collection) Err() error {
	if c.Dropped() {
		return fmt.Errorf("%w %q: %w", storeerr.ErrUnknownCollection, c.Layout().Name, storeerr.ErrDropped)
	}
	return nil
}

func (c *Collection) String() string { return c.Layout().Title() }

// advance replaces the known layout if l is newer, and reports whether it was.
func (c *Collection) advance(l *layout.Layout) bool {
	for {
		known := c.Layout()
		if l.Stamp <= known.Stamp {
			return false
		}
		if c.layout.CompareAndSwap(known, l) {
			c.heard.Store(new(time.Now()))
			return true
		}
	}
}

// A Registry has one Collection for each collection. It forgets those that are neither in use nor recent, which bounds
// its memory, while anyone who keeps a Collection sees every later layout.
type Registry struct {
	space   overlay.Space
	catalog *Collection
	onNewer func(*Collection) error

	mu         sync.RWMutex
	byID       map[uint64]weak.Pointer[Collection]
	latest     [keptUnused]*Collection // a ring buffer that keeps the latest from being collected
	registered int
}

// New returns a registry that knows only the catalog.
func New(space overlay.Space) *Registry {
	r := &Registry{space: space, byID: map[uint64]weak.Pointer[Collection]{}}
	r.catalog = r.register(layout.Catalog(space))
	return r
}

// OnNewerLayout has notify called, with no lock held, whenever a collection's layout has been replaced. It must be
// called before any concurrent use.
func (r *Registry) OnNewerLayout(notify func(*Collection) error) { r.onNewer = notify }

// Catalog returns the collection that holds all descriptors.
func (r *Registry) Catalog() *Collection { return r.catalog }

// Find returns the collection with an ID, or nil.
func (r *Registry) Find(id uint64) *Collection {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.byID[id].Value()
}

// All returns the collections that are known.
func (r *Registry) All() (all []*Collection) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, known := range r.byID {
		if c := known.Value(); c != nil {
			all = append(all, c)
		}
	}
	return all
}

// Adopt takes note of a layout, unless a newer one of its collection is known, and returns the collection.
func (r *Registry) Adopt(l *layout.Layout) (*Collection, error) {
	c := r.Find(l.ID)
	if c == nil {
		c = r.register(l)
	}
	if c.advance(l) && r.onNewer != nil {
		return c, r.onNewer(c)
	}
	return c, nil
}

// AdoptEncoded is Adopt for a descriptor as the catalog stores it.
func (r *Registry) AdoptEncoded(descriptor []byte) (*Collection, error) {
	l, err := layout.Decode(r.space, descriptor)
	if err != nil {
		return nil, err
	}
	return r.Adopt(l)
}

// AdoptDescriptor is Adopt for a descriptor from another node. It keeps a copy, so that the message can be freed.
func (r *Registry) AdoptDescriptor(d *storepb.Descriptor) (*Collection, error) {
	encoded, err := d.MarshalVT()
	if err != nil {
		return nil, err
	}
	return r.AdoptEncoded(encoded)
}

// AdoptAll is AdoptDescriptor for each of a list.
func (r *Registry) AdoptAll(descriptors []*storepb.Descriptor) ([]*Collection, error) {
	collections := make([]*Collection, len(descriptors))
	for i, d := range descriptors {
		c, err := r.AdoptDescriptor(d)
		if err != nil {
			return nil, err
		}
		collections[i] = c
	}
	return collections, nil
}

func (r *Registry) register(l *layout.Layout) *Collection {
	r.mu.Lock()
	defer r.mu.Unlock()
	if c := r.byID[l.ID].Value(); c != nil {
		return c
	}
	c := &Collection{ID: l.ID}
	c.layout.Store(l)
	c.heard.Store(new(time.Now()))
	r.byID[l.ID] = weak.Make(c)

	r.latest[r.registered%keptUnused] = c
	r.registered++
	if r.registered%keptUnused == 0 {
		maps.DeleteFunc(r.byID, func(_ uint64, known weak.Pointer[Collection]) bool { return known.Value() == nil })
	}
	return c
}
