package catalog

import (
	"context"
	"math/rand/v2"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/rules"
)

// ServeCreate answers with the descriptors of a name, and makes the collection first if there are none.
// A new collection gets its holders first and its descriptor last, so a crash in between leaves nothing to see.
func (k *Keeper) ServeCreate(ctx context.Context, create *storepb.Create) *storepb.Response {
	return k.asOwner(ctx, create.Layout, func(h mark.Holding, l *layout.Layout) *storepb.Response {
		all, err := k.layoutsIn(layout.CatalogInterval(k.ring.Space, l.Name))
		if err != nil {
			return storepb.Outcome(err)
		}
		existing := slices.DeleteFunc(slices.Clone(all), (*layout.Layout).Dropped)
		if slices.ContainsFunc(existing, func(l *layout.Layout) bool { return l.Schema.Role == storepb.Schema_RECORDS }) {
			return answerWith(existing...)
		}
		if !h.Complete() {
			return storepb.Refuse(storepb.Code_INCOMPLETE,
				"whether %q exists is known only to absent nodes: bring them back, or run accept-loss", l.Name)
		}
		if refusal := k.writer.CheckCopies(h, create.MinCopies); refusal != nil {
			return refusal
		}
		schemas := layout.Roles(newIdentity(l.Schema, all))
		created := make([]*layout.Layout, len(schemas))
		var founding errgroup.Group
		for i, schema := range schemas {
			founding.Go(func() (err error) {
				created[i], err = k.found(ctx, l.Name, schema, h.Alone)
				return err
			})
		}
		if err := founding.Wait(); err != nil {
			return storepb.Refuse(storepb.Code_BUSY, "the holders of %q are not ready: %v", l.Name, err)
		}
		if resp := k.publish(ctx, create.MinCopies, created...); !resp.OK() {
			return resp
		}
		if created[0].Dropped() {
			return storepb.Refuse(storepb.Code_BUSY, "the catalog had lost an earlier drop of %q", l.Name)
		}
		return answerWith(created...)
	})
}

// newIdentity returns a schema that gives another identity than any dropped collection of the name had.
// That of a strict collection is its own even if this is a retry, since founding one twice would fork its history.
func newIdentity(asked *storepb.Schema, earlier []*layout.Layout) *storepb.Schema {
	schema := asked.CloneVT()
	schema.Generation, schema.Nonce = 0, 0
	for _, l := range earlier {
		if l.Dropped() {
			schema.Generation = max(schema.Generation, l.Schema.Generation+1)
		}
	}
	if schema.Strict {
		schema.Nonce = rand.Uint64()
	}
	return schema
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
	if collection.Dropped() {
		return collection.Layout(), nil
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
