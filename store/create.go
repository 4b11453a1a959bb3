package store

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
)

// CreateCollection makes a collection, or returns the one of that name if its schema is the same.
func (s *Store) CreateCollection(ctx context.Context, name string, schema Schema) (Collection, error) {
	if isRivalName(name) {
		return Collection{}, invalidf("names that end like %q are kept for collections that lost theirs to a rival", name)
	}
	l, err := schema.firstLayout(s.cfg.Space, name)
	if err != nil {
		return Collection{}, err
	}
	c, err := s.create(ctx, l, 0)
	if err != nil {
		return Collection{}, err
	}
	if c.id != l.ID {
		return Collection{}, fmt.Errorf("%w: %q", ErrExists, name)
	}
	return catalogEntry{name, c}.describe(), nil
}

// askCatalog sends a request to the owner of a name in the catalog.
func (s *Store) askCatalog(ctx context.Context, name string, req *storepb.Request) (answer, error) {
	return s.ask(ctx, &errand{c: s.catalog, key: layout.CatalogPrefix(s.cfg.Space, name), req: req})
}

// create returns the collection that has l's name, which is a new one with that layout if there was none.
func (s *Store) create(ctx context.Context, l *layout.Layout, minCopies int) (*collection, error) {
	a, err := s.askCatalog(ctx, l.Name, &storepb.Request{Create: &storepb.Create{Layout: l.Descriptor, MinCopies: uint32(minCopies)}})
	if err != nil {
		return nil, err
	}
	entries, err := s.enterAll(a.Records)
	if len(entries) == 0 {
		return nil, errors.Join(ErrUnavailable, errGarbled, err)
	}
	return entries[0].c, nil
}

// asNameOwner runs work if this node owns the name of a descriptor in the catalog, one such work at a time.
func (s *Store) asNameOwner(d *storepb.Descriptor, work func(holding, *layout.Layout) *storepb.Response) *storepb.Response {
	l, err := layout.New(s.cfg.Space, d)
	if err != nil {
		return refuse(storepb.Code_INVALID, "%v", err)
	}
	prefix := layout.CatalogPrefix(s.cfg.Space, l.Name)
	unlock, err := s.catalog.locks.lock(s.ctx, []string{prefix}, steady)
	if err != nil {
		return refuse(storepb.Code_BUSY, "%q is being changed", l.Name)
	}
	defer unlock()
	h, refusal := s.ownedHolding(s.catalog, prefix)
	if refusal != nil {
		return refusal
	}
	return h.answer(work(h, l), 0)
}

// publish writes descriptors of one name to the catalog, which this node owns there.
func (s *Store) publish(minCopies uint32, layouts ...*layout.Layout) *storepb.Response {
	var records []Record
	for _, l := range layouts {
		records = append(records, Record{Key: []byte(l.CatalogKey()), Value: l.Encode()})
	}
	encoded, err := encodeBatch(s.catalog.layout(), records)
	if err != nil {
		return outcome(err)
	}
	resp := s.serveWrite(s.catalog, &storepb.Write{Id: rand.Uint64(), Records: encoded, MinCopies: minCopies}, 0)
	if resp.Code == storepb.Code_OK {
		for _, l := range layouts {
			if _, err := s.adopt(l); err != nil {
				return outcome(err)
			}
		}
	}
	return resp
}

// serveCreate gives a new collection its holders first and its descriptor last,
// so that a crash in between leaves nothing that anyone can see.
func (s *Store) serveCreate(create *storepb.Create) *storepb.Response {
	return s.asNameOwner(create.Layout, func(h holding, l *layout.Layout) *storepb.Response {
		if existing := s.descriptorsOf(l.Name); len(existing.Records) > 0 || existing.Code != storepb.Code_OK {
			return existing
		}
		if !h.Complete() {
			return refuse(storepb.Code_INCOMPLETE, "whether %q exists is known only to absent nodes: bring them back, or run accept-loss", l.Name)
		}
		if refusal := s.checkCopies(h, create.MinCopies); refusal != nil {
			return refusal
		}
		roles := []storepb.Schema_Role{storepb.Schema_RECORDS}
		if l.Schema.Dims > 0 {
			roles = append(roles, storepb.Schema_INDEX)
		}
		var created []*layout.Layout
		for _, role := range roles {
			founded, err := s.found(l.Name, layout.WithRole(l.Schema, role), h.Alone)
			if err != nil {
				return refuse(storepb.Code_BUSY, "the holders of %q are not ready: %v", l.Name, err)
			}
			created = append(created, founded)
		}
		if resp := s.publish(create.MinCopies, created...); resp.Code != storepb.Code_OK {
			return resp
		}
		return s.descriptorsOf(l.Name)
	})
}

// descriptorsOf answers with this node's catalog records for a name, unless all it has is a point index.
func (s *Store) descriptorsOf(name string) *storepb.Response {
	var page recordPage
	err := s.catalog.table.Each(keyspace.WithPrefix(layout.CatalogPrefix(s.cfg.Space, name)), func(r *storepb.Record) bool { return !page.add(r) })
	if err != nil {
		return outcome(err)
	}
	if entries, err := s.enterAll(page.records); len(entries) == 0 {
		return outcome(err)
	}
	return &storepb.Response{Records: page.records}
}

// found gives an empty collection its first holders, and returns the layout to publish.
func (s *Store) found(name string, schema *storepb.Schema, alone bool) (*layout.Layout, error) {
	l, err := layout.First(s.cfg.Space, name, schema)
	if err != nil {
		return nil, err
	}
	c, err := s.adopt(l)
	if err != nil {
		return nil, err
	}
	if known := c.layout(); known.Epoch > 0 {
		l = known // the catalog lost it, and must not be set back
	}
	ctx, cancel := context.WithTimeout(s.ctx, callTimeout)
	defer cancel()
	if err := s.establish(ctx, c, everything, declaration{complete: true, alone: alone}); err != nil {
		return nil, err
	}
	return l.Next(nil)
}

// establish drives hand-overs until all of iv is with the nodes that should hold it.
func (s *Store) establish(ctx context.Context, c *collection, iv keyspace.Interval, d declaration) error {
	placements, err := s.placements(ctx, c, iv)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxHandovers)
	for _, p := range placements {
		group.Go(func() error {
			const attempts = 4 // enough to outlast a brush with another driver
			for rest, failures := p.Interval, 0; ; {
				h := &handover{Store: s, c: c, iv: rest, wanted: p.wanted, declaration: d}
				if _, err := h.run(ctx); err != nil {
					if failures++; failures == attempts || s.sleep(ctx, backoff(failures, 20*time.Millisecond, time.Second)) != nil {
						return err
					}
					continue
				}
				var more bool
				if rest, more = rest.Rest(h.iv.To); !more {
					return nil
				}
			}
		})
	}
	return group.Wait()
}

// requestHolders has the ring's owner of a key that no node holds take it on, incomplete.
func (s *Store) requestHolders(ctx context.Context, c *collection, key string) error {
	p, err := s.place(ctx, c, key)
	if err == nil {
		_, err = s.require(ctx, p.wanted[0], c, &storepb.Request{Establish: &storepb.Establish{Interval: p.Proto()}}, steady)
	}
	return err
}

func (s *Store) serveEstablish(c *collection, e *storepb.Establish) *storepb.Response {
	ctx, cancel := context.WithTimeout(s.ctx, callTimeout)
	defer cancel()
	return outcome(s.establish(ctx, c, keyspace.FromProto(e.Interval), declaration{complete: e.AcceptLoss, alone: e.AcceptLoss, loss: e.AcceptLoss}))
}
