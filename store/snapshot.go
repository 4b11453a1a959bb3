package store

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/store/internal/catalog"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// A Snapshot has some collections as they all were at one moment.
type Snapshot struct {
	entries []catalog.Entry
	taken   *client.Snapshot
}

// Snapshot takes a snapshot of the named collections, or of all if none is named. The caller must close it.
func (s *Store) Snapshot(ctx context.Context, names ...string) (*Snapshot, error) {
	const attempts = 4
	p := s.parts()
	entries, err := p.entriesOf(ctx, names)
	for attempt := 0; err == nil && attempt < attempts; attempt++ {
		snapshot, collections := &Snapshot{entries: entries}, list.Map(entries, func(e catalog.Entry) *registry.Collection { return e.Collection })
		if snapshot.taken, err = p.client.Snapshot(ctx, collections); err != nil && !errors.Is(err, storeerr.ErrDropped) {
			return nil, err
		}
		// A collection that was made meanwhile may have had a write before the snapshot's moment, so list them again.
		entries, err = p.entriesOf(ctx, names)
		isNew := func(e catalog.Entry) bool { return !slices.Contains(collections, e.Collection) }
		if err == nil && snapshot.taken != nil && !slices.ContainsFunc(entries, isNew) {
			return snapshot, nil
		}
		snapshot.Close()
	}
	if err == nil {
		err = storeerr.Unavailable(errors.New("no snapshot could be taken, since collections keep being made or dropped"))
	}
	return nil, err
}

func (p *parts) entriesOf(ctx context.Context, names []string) ([]catalog.Entry, error) {
	if len(names) == 0 {
		own, _ := p.guard.gate.Rights(peer.ID(p.self)) // if this node has no rights, the other nodes will refuse it
		return p.names.List(ctx, own.Collections, client.ReadOptions{})
	}
	var entries []catalog.Entry
	for _, name := range list.Union(names) {
		c, err := p.names.Resolve(ctx, name)
		if err != nil {
			return nil, err
		}
		entries = append(entries, catalog.Entry{Name: name, Collection: c})
	}
	return entries, nil
}

// Collections lists the snapshot's collections by name.
func (s *Snapshot) Collections() []Collection {
	return list.Map(s.entries, func(e catalog.Entry) Collection { return collectionOf(e.Name, e.Collection.Layout()) })
}

// Range is like [Store.Range], but cannot be partial or stale.
func (s *Snapshot) Range(ctx context.Context, name string, span Span, opts ReadOptions) iter.Seq2[Record, error] {
	return scan(opts, func() (*layout.Layout, pages, error) {
		i := slices.IndexFunc(s.entries, func(e catalog.Entry) bool { return e.Name == name })
		if i < 0 {
			return nil, nil, fmt.Errorf("%w %q in the snapshot", ErrUnknownCollection, name)
		}
		c := s.entries[i].Collection
		iv, err := c.Layout().Interval(span.From, span.To, span.Prefix)
		return c.Layout(), s.taken.Range(ctx, c, iv, opts.forClient()), storeerr.Invalid(err)
	})
}

// Close has the nodes free the snapshot. It does not wait for them.
func (s *Snapshot) Close() {
	if s.taken != nil {
		s.taken.Release()
	}
}
