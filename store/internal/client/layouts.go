package client

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// RefreshTimeout bounds a read of the catalog that a request could do without.
const RefreshTimeout = 2 * time.Second

// ScanCatalog adopts the descriptors in an interval of the catalog, and returns their collections in key order,
// including dropped ones.
func (cl *Client) ScanCatalog(
	ctx context.Context, iv keyspace.Interval, opts ReadOptions,
) ([]*registry.Collection, error) {
	var found []*registry.Collection
	whole := ReadOptions{Partial: opts.Partial, Stale: opts.Stale, Stats: opts.Stats}
	for page, err := range cl.Range(ctx, cl.registry.Catalog(), iv, whole) {
		if err != nil {
			return nil, err
		}
		for _, entry := range page {
			c, err := cl.registry.AdoptEncoded(entry.Value)
			if err != nil {
				return nil, err
			}
			found = append(found, c)
		}
	}
	return found, nil
}

// ReadCatalog returns the collections created under a name, point indexes included, that have not been dropped.
func (cl *Client) ReadCatalog(ctx context.Context, name string, opts ReadOptions) ([]*registry.Collection, error) {
	found, err := cl.ScanCatalog(ctx, layout.CatalogInterval(cl.ring.Space, name), opts)
	return slices.DeleteFunc(found, (*registry.Collection).Dropped), err
}

// Refresh fetches a collection's layout, if that can be done quickly.
func (cl *Client) Refresh(ctx context.Context, c *registry.Collection) {
	ctx, cancel := context.WithTimeout(ctx, RefreshTimeout)
	defer cancel()
	if _, err := cl.ReadCatalog(ctx, c.Layout().Name, ReadOptions{Partial: true}); err != nil {
		log.Debugw("descriptor not refreshed", "collection", c, "err", err)
	}
}

// IndexOf returns the point index of a collection.
func (cl *Client) IndexOf(ctx context.Context, c *registry.Collection) (*registry.Collection, error) {
	if !c.Layout().HoldsPoints() {
		return nil, storeerr.Invalidf("%v holds plain keys, not points", c)
	}
	return cl.partOf(ctx, c, storepb.Schema_INDEX)
}

// partOf returns the points or the index of the collection that c is a part of. It tries a stale catalog read first.
func (cl *Client) partOf(
	ctx context.Context, c *registry.Collection, role storepb.Schema_Role,
) (*registry.Collection, error) {
	l := c.Layout()
	id := layout.ID(l.Name, layout.WithRole(l.Schema, role))
	for _, opts := range []ReadOptions{{Stale: true}, {}} {
		if part := cl.registry.Find(id); part != nil {
			return part, nil
		}
		if _, err := cl.ReadCatalog(ctx, l.Name, opts); err != nil {
			return nil, err
		}
	}
	if part := cl.registry.Find(id); part != nil {
		return part, nil
	}
	return nil, cmp.Or(c.Err(), storeerr.Incompletef("the catalog has lost a part of %v", c))
}
