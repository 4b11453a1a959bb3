package catalog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// bindingLife is how long a name is used before it is looked up again, in case this node has missed a drop.
	bindingLife = 30 * time.Second
	maxBindings = 4096
)

// Names finds the collection that a name stands for, and remembers it.
type Names struct {
	life     *task.Life
	space    overlay.Space
	client   *client.Client
	registry *registry.Registry
	bindings recent.Map[string, binding]
}

type binding struct {
	collection *registry.Collection
	checked    time.Time
}

// NewNames returns names that are read through the given client.
func NewNames(life *task.Life, space overlay.Space, cl *client.Client, known *registry.Registry) *Names {
	return &Names{life: life, space: space, client: cl, registry: known, bindings: recent.New[string, binding](maxBindings)}
}

// Resolve is LookUp, but answers at once for a name that is in use, and checks it in the background.
func (n *Names) Resolve(ctx context.Context, name string) (*registry.Collection, error) {
	c := n.inUse(name)
	if c == nil {
		c, err := n.LookUp(ctx, name)
		if client.OutOfReach(err) {
			if known := n.Recall(ctx, name); known != nil {
				return known, nil
			}
		}
		return c, err
	}
	if time.Since(n.bindings.At(name).checked) > bindingLife {
		n.bindings.Add(name, binding{c, time.Now()})
		n.life.Go(func() { n.recheck(n.life.Context(), name) })
	}
	return c, nil
}

// Recall returns the collection of a name as far as this node or the nearest copy of the catalog knows, or nil.
// Using it is safe, since the holders of one that has been dropped say so.
func (n *Names) Recall(ctx context.Context, name string) *registry.Collection {
	created := rivalSuffix.ReplaceAllString(name, "")
	known := func() *registry.Collection {
		named := slices.DeleteFunc(n.registry.All(), func(c *registry.Collection) bool {
			return c.Layout().Name != created || c.Layout().Epoch == 0
		})
		slices.SortFunc(named, func(a, b *registry.Collection) int { return cmp.Compare(a.ID, b.ID) })
		n.bind(named, time.Time{}) // so that its next use has it checked
		return n.inUse(name)
	}
	if c := n.inUse(name); c != nil || layout.CheckName(created) != nil {
		return c
	}
	if c := known(); c != nil {
		return c
	}
	if _, err := n.client.ReadCatalog(ctx, created, client.ReadOptions{Stale: true}); err != nil {
		log.Debugw("name not recalled", "name", name, "err", err)
	}
	if l, err := layout.WellKnown(n.space, name); err == nil && l != nil {
		_, _ = n.registry.Adopt(l) // it can fail only in saving a newer layout
	}
	return known()
}

// ResolveKey is Resolve for a request about one key. It also returns the key's stored form.
func (n *Names) ResolveKey(ctx context.Context, name string, key []byte) (*registry.Collection, []byte, error) {
	if err := layout.CheckKey(key); err != nil {
		return nil, nil, storeerr.Invalid(err)
	}
	c, err := n.Resolve(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	stored, err := c.Layout().Key(key)
	return c, stored, storeerr.Invalid(err)
}

// ResolveIndex is Resolve for the collection's point index.
func (n *Names) ResolveIndex(ctx context.Context, name string) (*registry.Collection, error) {
	c, err := n.Resolve(ctx, name)
	if err != nil {
		return nil, err
	}
	return n.client.IndexOf(ctx, c)
}

// LookUp asks the catalog for the collection of a name.
func (n *Names) LookUp(ctx context.Context, name string) (*registry.Collection, error) {
	created := rivalSuffix.ReplaceAllString(name, "")
	if err := layout.CheckName(created); err != nil {
		return nil, storeerr.Invalid(err)
	}
	found, err := n.client.ReadCatalog(ctx, created, client.ReadOptions{})
	if err != nil {
		return nil, err
	}
	for _, e := range n.bind(found, time.Now()) {
		if e.Name == name {
			return e.Collection, nil
		}
	}
	n.bindings.Remove(name)
	return nil, fmt.Errorf("%w %q", storeerr.ErrUnknownCollection, name)
}

// LookUpWithIndex returns the collection of a name, and after it its point index if it has one.
func (n *Names) LookUpWithIndex(ctx context.Context, name string) ([]*registry.Collection, error) {
	c, err := n.LookUp(ctx, name)
	if err != nil || !c.Layout().HoldsPoints() {
		return []*registry.Collection{c}, err
	}
	index, err := n.client.IndexOf(ctx, c)
	return []*registry.Collection{c, index}, err
}

// List returns the collections that were created under the given names, or all if none are given, sorted by name.
func (n *Names) List(ctx context.Context, only []string, opts client.ReadOptions) ([]Entry, error) {
	var parts []keyspace.Interval
	for _, name := range list.Union(only) {
		parts = append(parts, layout.CatalogInterval(n.space, name))
	}
	if len(parts) == 0 {
		parts = append(parts, keyspace.Everything)
	}
	var entries []Entry
	for _, part := range parts {
		found, err := n.client.ScanCatalog(ctx, part, opts)
		if err != nil {
			return nil, err
		}
		entries = append(entries, entriesOf(found)...)
	}
	for _, e := range entries {
		if n.bindings.Contains(e.Name) { // caching every listed name would evict those in use
			n.bindings.Add(e.Name, binding{e.Collection, time.Now()})
		}
	}
	slices.SortFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries, nil
}

// Create returns the collection that has l's name, which is a new one with that layout if there was none.
// It reports whether this call made it.
func (n *Names) Create(ctx context.Context, l *layout.Layout, minCopies int) (*registry.Collection, bool, error) {
	return n.create(ctx, l.Name, &storepb.Create{Layout: l.Descriptor, MinCopies: uint32(minCopies)})
}

func (n *Names) create(ctx context.Context, name string, create *storepb.Create) (*registry.Collection, bool, error) {
	create.Session = rand.Uint64()
	a, err := n.AskKeeper(ctx, name, &storepb.Request{Create: create})
	if err != nil {
		return nil, false, err
	}
	if create.UnlessDropped && len(a.Entry.Layouts) == 0 {
		return nil, false, fmt.Errorf("%w %q", storeerr.ErrUnknownCollection, name)
	}
	found, err := n.registry.AdoptAll(a.Entry.Layouts)
	entries := n.bind(found, time.Now())
	if len(entries) == 0 {
		return nil, false, errors.Join(storeerr.ErrUnavailable, storeerr.ErrGarbled, err)
	}
	return entries[0].Collection, a.Entry.Created, nil
}

// ResolveOrCreate resolves a name, and creates the collection if the name has never been used, not even by a dropped
// one. It sends both requests at once to save a round trip. Creating an existing collection changes nothing, but the
// create alone would not do, since it needs the name's owner to answer.
func (n *Names) ResolveOrCreate(
	ctx context.Context, l *layout.Layout, minCopies int,
) (c *registry.Collection, created bool, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var creating sync.WaitGroup
	create := &storepb.Create{Layout: l.Descriptor, MinCopies: uint32(minCopies), UnlessDropped: true}
	creating.Go(func() { c, created, err = n.create(ctx, l.Name, create) })

	found, errLookUp := n.Resolve(ctx, l.Name)
	switch {
	case errors.Is(errLookUp, storeerr.ErrUnknownCollection):
		creating.Wait()
		return c, created, err
	case errLookUp != nil:
		cancel()
	}
	// The lookup may have found what this very call has made, which only the owner's answer can tell.
	defer time.AfterFunc(client.RefreshTimeout, cancel).Stop()
	creating.Wait()
	if created {
		return c, true, nil
	}
	return found, false, errLookUp
}

// InUse reports whether Resolve would answer at once.
func (n *Names) InUse(name string) bool { return n.inUse(name) != nil }

// inUse returns the cached collection of a name, or nil. It forgets one that has been dropped.
func (n *Names) inUse(name string) *registry.Collection {
	c := n.bindings.At(name).collection
	if c != nil && c.Dropped() {
		n.bindings.Remove(name)
		return nil
	}
	return c
}

// AskKeeper sends a request to the node that owns a name in the catalog.
func (n *Names) AskKeeper(ctx context.Context, name string, req *storepb.Request) (client.Answer, error) {
	return n.client.AskOwner(ctx, n.registry.Catalog(), layout.CatalogPrefix(n.space, name), req)
}

// tellKeeper is AskKeeper for a request whose answer matters only for the layouts in it, which it adopts.
func (n *Names) tellKeeper(ctx context.Context, name string, req *storepb.Request) error {
	a, err := n.AskKeeper(ctx, name, req)
	if err == nil {
		_, err = n.registry.AdoptAll(a.Entry.Layouts)
	}
	return err
}

func (n *Names) recheck(ctx context.Context, name string) {
	ctx, cancel := n.life.WithTimeout(ctx, client.RefreshTimeout)
	defer cancel()
	if _, err := n.LookUp(ctx, name); err != nil {
		log.Debugw("name not checked", "name", name, "err", err)
	}
}

func (n *Names) bind(collections []*registry.Collection, checked time.Time) []Entry {
	entries := entriesOf(collections)
	for _, e := range entries {
		n.bindings.Add(e.Name, binding{e.Collection, checked})
	}
	return entries
}
