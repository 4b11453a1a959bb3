package catalog

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"

	"google.golang.org/protobuf/proto"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/rules"
)

// ServeCreate answers with the descriptors of a name, and makes the collection first if there are none.
// A new collection gets its holders first and its descriptor last, so a crash in between leaves nothing to see.
// The writer is the request's authenticated sender, or empty if that is a member.
func (k *Keeper) ServeCreate(ctx context.Context, create *storepb.Create, writer overlay.ID) *storepb.Response {
	return k.asOwner(ctx, create.Layout, func(h mark.Holding, l *layout.Layout) *storepb.Response {
		all, err := k.layoutsIn(layout.CatalogInterval(k.ring.Space, l.Name))
		if err != nil {
			return storepb.Outcome(err)
		}
		existing := slices.DeleteFunc(slices.Clone(all), (*layout.Layout).Dropped)
		if slices.ContainsFunc(existing, func(l *layout.Layout) bool { return l.Schema.Role == storepb.Schema_RECORDS }) {
			return k.answerExisting(existing, create.Id)
		}
		if create.UnlessDropped && len(existing) < len(all) {
			return answerWith()
		}
		if !h.Complete() {
			return storepb.Refuse(storepb.Code_INCOMPLETE,
				"whether %q exists is known only to absent nodes: bring them back, or run accept-loss", l.Name)
		}
		if refusal := k.writer.CheckCopies(h, create.MinCopies); refusal != nil {
			return refusal
		}
		schema := proto.CloneOf(l.Schema)
		schema.Generation, schema.Nonce = nextGeneration(all), 0
		if schema.Strict {
			schema.Nonce = k.nonces.of(l.Name, h.Term, k.clock)
		}
		return k.create(ctx, h, l.Name, schema, create, writer)
	})
}

// answerExisting also says whether an earlier attempt of the request with an ID has made the collection.
func (k *Keeper) answerExisting(existing []*layout.Layout, id uint64) *storepb.Response {
	resp := answerWith(existing...)
	for _, l := range existing {
		entry, err := k.replica.Catalog().Records().Get([]byte(l.CatalogKey()))
		if err != nil {
			return storepb.Outcome(err)
		}
		resp.Entry.Created = resp.Entry.Created || record.HistoryOf(entry).Has(id)
	}
	return resp
}

func (k *Keeper) create(
	ctx context.Context, h mark.Holding, name string, schema *storepb.Schema, create *storepb.Create, writer overlay.ID,
) *storepb.Response {
	schemas := layout.Roles(schema)
	created := make([]*layout.Layout, len(schemas))
	var founding errgroup.Group
	for i, schema := range schemas {
		founding.Go(func() (err error) {
			created[i], err = k.found(ctx, name, schema, writer, h.Alone)
			return err
		})
	}
	if err := founding.Wait(); err != nil {
		return storepb.Refuse(storepb.Code_BUSY, "the holders of %q are not ready: %v", name, err)
	}
	resp := k.publishAs(ctx, cmp.Or(create.Id, rand.Uint64()), create.MinCopies, created...)
	if resp.Uncertain && schema.Strict {
		k.replica.Catalog().Suspend(h) // so that a retry finds the entry if a fellow has it, and makes no rival
	}
	switch {
	case !resp.OK():
		return resp
	case created[0].Dropped():
		return storepb.Refuse(storepb.Code_BUSY, "the catalog had lost an earlier drop of %q", name)
	}
	k.nonces.forget(name)
	resp = answerWith(created...)
	resp.Entry.Created = true
	return resp
}

// nextGeneration gives a collection another identity than any that was dropped under its name.
func nextGeneration(earlier []*layout.Layout) (next uint64) {
	for _, l := range earlier {
		if l.Dropped() {
			next = max(next, l.Schema.Generation+1)
		}
	}
	return next
}

// found gives an empty collection its first holders, and returns the layout to publish.
func (k *Keeper) found(
	ctx context.Context, name string, schema *storepb.Schema, writer overlay.ID, alone bool,
) (*layout.Layout, error) {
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
	c, err := k.replica.CopyOf(collection)
	if err != nil {
		return nil, err
	}
	empty := rules.Override{Complete: true, Alone: alone}
	if err := k.runner.Establish(ctx, c, keyspace.Everything, empty); err != nil {
		return nil, err
	}
	// If the catalog has lost the collection, this node or a holder still knows it. It keeps its layout and its creator.
	switch known := collection.Layout(); {
	case known.Dropped():
		return known, nil
	case known.Epoch > 0:
		return known.Next(nil)
	}
	if l, err = l.CreatedBy(writer); err != nil {
		return nil, err
	}
	return l.Next(nil)
}
