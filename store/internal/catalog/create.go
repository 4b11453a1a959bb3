package catalog

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/task"
)

// ServeCreate answers with the descriptors of a name, and makes the collection first if there are none.
// A new collection gets its holders first and its descriptor last, so a crash in between leaves nothing to see.
// The writer is the request's authenticated sender, or empty if that is a member.
func (k *Keeper) ServeCreate(ctx context.Context, create *storepb.Create, writer overlay.ID) *storepb.Response {
	return k.asOwner(ctx, create.Layout, func(h assign.Holding, l *layout.Layout) *storepb.Response {
		all, err := k.layoutsIn(layout.CatalogInterval(k.ring.Space, l.Name))
		if err != nil {
			return storepb.Outcome(err)
		}
		// This check comes first, or a retry would mistake a later collection of the name for the reason that it failed.
		if made, err := k.madeBy(create.Session, list.Keep(all, (*layout.Layout).Dropped)); made || err != nil {
			err = cmp.Or(err, fmt.Errorf("%q was created, and has been dropped since", l.Name))
			return &storepb.Response{Code: storepb.Code_FAILED, Final: made, Detail: err.Error()}
		}
		existing := list.Drop(all, (*layout.Layout).Dropped)
		if slices.ContainsFunc(existing, func(l *layout.Layout) bool { return l.Schema.Role == storepb.Schema_RECORDS }) {
			return k.answerExisting(ctx, h, existing, create.Session)
		}
		if create.UnlessDropped && len(existing) < len(all) {
			return answerWith()
		}
		if refusal := k.writer.CheckCopies(k.replica.Catalog(), h, catalogCopies(create.MinCopies)); refusal != nil {
			return refusal
		}
		schema := proto.CloneOf(l.Schema)
		schema.Generation, schema.Nonce, schema.Strict = nextGeneration(all), 0, false
		if !l.Available() { // with no nonce, the ID of an available collection is known without the catalog
			schema.Nonce = k.nonces.of(l.Name, h.Term, k.clock)
		}
		return k.create(ctx, h, l.Name, schema, create, writer)
	})
}

// answerExisting answers with existing layouts, and says whether an earlier attempt of this request made them.
func (k *Keeper) answerExisting(
	ctx context.Context, h assign.Holding, existing []*layout.Layout, session uint64,
) *storepb.Response {
	if existing[0].Sealed {
		k.finishDrop(ctx, h, existing[0], 0)
		return storepb.Refuse(storepb.Code_BUSY, "%s is being dropped", existing[0].Title())
	}
	made, err := k.madeBy(session, existing)
	if err != nil {
		return storepb.Outcome(err)
	}
	resp := answerWith(existing...)
	resp.Entry.Created = made
	return resp
}

// madeBy reports whether the create request with the given session made any of the collections.
func (k *Keeper) madeBy(session uint64, layouts []*layout.Layout) (bool, error) {
	for _, l := range layouts {
		entry, err := k.replica.Catalog().Records().Get([]byte(l.CatalogKey()))
		if _, made := record.OutcomesOf(entry).Last(session); made || err != nil {
			return made, err
		}
	}
	return false, nil
}

func (k *Keeper) create(
	ctx context.Context, h assign.Holding, name string, schema *storepb.Schema, create *storepb.Create, writer overlay.ID,
) *storepb.Response {
	created, err := task.Gather(ctx, 2, layout.Roles(schema), func(_ context.Context, schema *storepb.Schema) ([]*layout.Layout, error) {
		l, err := k.found(ctx, name, schema, writer, h.Alone)
		return []*layout.Layout{l}, err
	})
	if err != nil {
		return storepb.Refuse(storepb.Code_BUSY, "the holders of %q are not ready: %v", name, err)
	}
	resp := k.publishAs(ctx, h, cmp.Or(create.Session, rand.Uint64()), create.MinCopies, created...)
	switch {
	case !resp.OK():
		return resp
	case created[0].Dropped():
		return storepb.Refuse(storepb.Code_BUSY, "the catalog had lost an earlier drop of %q", name)
	}
	k.nonces.Remove(name)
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
	empty := rules.Override{Majority: true, Alone: alone, Loss: l.Available()}
	if err := k.runner.Establish(ctx, c, keyspace.Everything, empty); err != nil {
		return nil, err
	}
	// The catalog may have lost a collection that this node or a holder still knows. Keep its layout and creator.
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

const maxNonces = 1024

// nonces has the nonce of each collection that this node has begun to create. Founding a collection that is in use
// would fork its history, so a retry reuses a nonce only if nobody can have seen the earlier attempt. That is so within
// one term of the catalog, since an uncertain write would have ended the term.
type nonces struct{ recent.Map[string, nonce] }

type nonce struct{ catalogTerm, value uint64 }

// of returns the nonce for a name. Calls for one name do not overlap.
func (n nonces) of(name string, catalogTerm uint64, clk *clock.Clock) uint64 {
	last := n.At(name)
	if last.catalogTerm != catalogTerm {
		last = nonce{catalogTerm, clk.NextTerm()}
		n.Add(name, last)
	}
	return last.value
}
