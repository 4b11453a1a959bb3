package store

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
)

// bindingLife is how long a name is used before it is looked up again, in case a rival schema has won it.
const bindingLife = 30 * time.Second

// rivalSuffix ends the name under which a collection stays readable after losing its own to another schema.
var rivalSuffix = regexp.MustCompile(`~[0-9a-f]{8}$`)

func isRivalName(name string) bool { return rivalSuffix.MatchString(name) }

// names remembers which collection each name stands for.
type names struct {
	mu       sync.Mutex
	bindings map[string]*binding
}

type binding struct {
	c       *collection
	checked time.Time
}

// get reports a binding as due for a check once in each bindingLife.
func (n *names) get(name string) (c *collection, due bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	b := n.bindings[name]
	if b == nil {
		return nil, false
	}
	if due = time.Since(b.checked) > bindingLife; due {
		b.checked = time.Now()
	}
	return b.c, due
}

func (n *names) bind(entries []catalogEntry) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.bindings == nil {
		n.bindings = map[string]*binding{}
	}
	for _, e := range entries {
		n.bindings[e.name] = &binding{e.c, time.Now()}
	}
}

// A catalogEntry is a collection of records under the name that reaches it.
type catalogEntry struct {
	name string
	c    *collection
}

func (e catalogEntry) describe() Collection {
	l := e.c.layout()
	out := Collection{Name: e.name, Schema: schemaOf(l.Schema), Epoch: l.Epoch, Pieces: max(len(l.Pieces), 1), Moving: l.Moving()}
	if e.name != l.Name {
		out.Rival = l.Name
	}
	return out
}

// enterAll takes note of catalog records, in key order, and names their collections.
// Of those with one name the lowest ID, which comes first, keeps it.
func (s *Store) enterAll(records []*storepb.Record) ([]catalogEntry, error) {
	var entries []catalogEntry
	for _, r := range records {
		c, err := s.adoptEncoded(r.Value)
		if err != nil {
			return nil, err
		}
		l := c.layout()
		if l.Schema.Role != storepb.Schema_RECORDS {
			continue
		}
		name := l.Name
		if n := len(entries); n > 0 && entries[n-1].c.layout().Name == name {
			name = fmt.Sprintf("%s~%08x", name, l.ID>>32)
		}
		entries = append(entries, catalogEntry{name, c})
	}
	s.names.bind(entries)
	return entries, nil
}

func (s *Store) scanCatalog(ctx context.Context, iv keyspace.Interval, opts ReadOptions) ([]catalogEntry, error) {
	var records []*storepb.Record
	for p := range s.newScanner(s.catalog, iv, ReadOptions{Partial: opts.Partial}).pages(ctx) {
		if p.err != nil {
			return nil, p.err
		}
		opts.Stats.note(p.hops, p.from, p.incomplete)
		records = append(records, p.records...)
	}
	return s.enterAll(records)
}

// readCatalog returns the collections created under a name. Any copy can show that
// one exists, but only a complete one can show that none does.
func (s *Store) readCatalog(ctx context.Context, name string) ([]catalogEntry, error) {
	iv := keyspace.WithPrefix(layout.CatalogPrefix(s.cfg.Space, name))
	var stats Stats
	entries, err := s.scanCatalog(ctx, iv, ReadOptions{Partial: true, Stats: &stats})
	if err == nil && len(entries) == 0 && stats.Incomplete {
		return s.scanCatalog(ctx, iv, ReadOptions{})
	}
	return entries, err
}

// refresh fetches a collection's descriptor, if that can be done quickly.
func (s *Store) refresh(ctx context.Context, c *collection) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if _, err := s.readCatalog(ctx, c.layout().Name); err != nil {
		log.Debugw("descriptor not refreshed", "collection", c, "err", err)
	}
}

// lookUpName asks the catalog for the collection of a name.
func (s *Store) lookUpName(ctx context.Context, name string) (catalogEntry, error) {
	base := rivalSuffix.ReplaceAllString(name, "")
	if err := layout.CheckName(base); err != nil {
		return catalogEntry{}, invalid(err)
	}
	entries, err := s.readCatalog(ctx, base)
	if i := slices.IndexFunc(entries, func(e catalogEntry) bool { return e.name == name }); i >= 0 {
		return entries[i], nil
	}
	return catalogEntry{}, cmp.Or(err, fmt.Errorf("%w %q", ErrUnknownCollection, name))
}

// resolve is lookUpName for the names that are not in use already.
func (s *Store) resolve(ctx context.Context, name string) (*collection, error) {
	c, due := s.names.get(name)
	if c == nil {
		entry, err := s.lookUpName(ctx, name)
		return entry.c, err
	}
	if due {
		s.spawn(func() { s.refresh(s.ctx, c) })
	}
	return c, nil
}

func (s *Store) resolveKey(ctx context.Context, name string, key []byte) (*collection, []byte, error) {
	if err := layout.CheckKey(key); err != nil {
		return nil, nil, invalid(err)
	}
	c, err := s.resolve(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	stored, err := c.layout().Key(key)
	return c, stored, invalid(err)
}

func (s *Store) resolveIndex(ctx context.Context, name string) (*collection, error) {
	c, err := s.resolve(ctx, name)
	if err != nil {
		return nil, err
	}
	return s.indexOf(ctx, c)
}

// Collection describes the collection of a name.
func (s *Store) Collection(ctx context.Context, name string) (Collection, error) {
	entry, err := s.lookUpName(ctx, name)
	if err != nil {
		return Collection{}, err
	}
	return entry.describe(), nil
}

// Collections lists all collections by name. It visits every node.
func (s *Store) Collections(ctx context.Context, opts ReadOptions) ([]Collection, error) {
	entries, err := s.scanCatalog(ctx, everything, opts)
	var out []Collection
	for _, e := range entries {
		out = append(out, e.describe())
	}
	slices.SortFunc(out, func(a, b Collection) int { return strings.Compare(a.Name, b.Name) })
	return out, err
}
