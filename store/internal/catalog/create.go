package catalog

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/rules"
)

// ServeCreate answers with the descriptors of a name, and makes the collection first if there are none.
// A new collection gets its holders first and its descriptor last, so a crash in between leaves nothing to see.
func (k *Keeper) ServeCreate(ctx context.Context, create *storepb.Create) *storepb.Response {
	return k.asOwner(ctx, create.Layout, func(h mark.Holding, l *layout.Layout) *storepb.Response {
		if existing := k.descriptorsOf(l.Name); len(existing.Records) > 0 || !existing.OK() {
			return existing
		}
		if !h.Complete() {
			return storepb.Refuse(storepb.Code_INCOMPLETE,
				"whether %q exists is known only to absent nodes: bring them back, or run accept-loss", l.Name)
		}
		if refusal := k.writer.CheckCopies(h, create.MinCopies); refusal != nil {
			return refusal
		}
		roles := []storepb.Schema_Role{storepb.Schema_RECORDS}
		if l.Schema.Dims > 0 {
			roles = append(roles, storepb.Schema_INDEX)
		}
		created := make([]*layout.Layout, len(roles))
		var founding errgroup.Group
		for i, role := range roles {
			founding.Go(func() (err error) {
				created[i], err = k.found(ctx, l.Name, layout.WithRole(l.Schema, role), h.Alone)
				return err
			})
		}
		if err := founding.Wait(); err != nil {
			return storepb.Refuse(storepb.Code_BUSY, "the holders of %q are not ready: %v", l.Name, err)
		}
		if resp := k.publish(ctx, create.MinCopies, created...); !resp.OK() {
			return resp
		}
		return k.descriptorsOf(l.Name)
	})
}

// descriptorsOf answers with this node's catalog records for a name, unless all it has is a point index.
func (k *Keeper) descriptorsOf(name string) *storepb.Response {
	var page record.Page
	if err := k.replica.Catalog().Records().Each(layout.CatalogInterval(k.ring.Space, name), page.Add); err != nil {
		return storepb.Outcome(err)
	}
	found, err := k.registry.AdoptAll(page.Records)
	if len(entriesOf(found)) == 0 {
		return storepb.Outcome(err)
	}
	return &storepb.Response{Records: page.Records}
}

// found gives an empty collection its first holders, and returns the layout to publish.
func (k *Keeper) found(ctx context.Context, name string, schema *storepb.Schema, alone bool) (*layout.Layout, error) {
	l, err := layout.First(k.ring.Space, name, schema)
	if err != nil {
		return nil, err
	}
	collection, err := k.registry.Adopt(l)
	if err != nil {
		return nil, err
	}
	if known := collection.Layout(); known.Epoch > 0 {
		l = known // the catalog lost it, and must not be set back
	}
	c, err := k.replica.CopyOf(collection)
	if err != nil {
		return nil, err
	}
	empty := rules.Override{Complete: true, Alone: alone}
	if err := k.runner.Establish(ctx, c, keyspace.Everything, empty); err != nil {
		return nil, err
	}
	return l.Next(nil)
}
