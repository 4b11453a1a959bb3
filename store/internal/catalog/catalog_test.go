package catalog_test

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/catalog"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/handover"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/owner"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/storetest"
)

// A founder is a node that holds the whole catalog alone.
type founder struct {
	*storetest.Node
	names  *catalog.Names
	keeper *catalog.Keeper
}

func found(t *testing.T) founder {
	n := storetest.New(t, 1).Nodes[0]
	n.Open(replica.Config{Found: true})
	cl := client.New(n.Life, n.Ring, n.Clock, n.Caller, n.Registry, true)
	writer := owner.NewWriter(n.Life, n.Ring, n.Clock, n.Caller, n.Replica, cl)
	n.Introduce()
	runner := handover.NewRunner(n.Life, n.Ring, n.Clock, n.Caller, n.Replica, n.ProfileTable, 0)
	keeper := catalog.NewKeeper(n.Life, n.Ring, n.Clock, n.Registry, n.Replica, cl, writer, runner)
	n.Handler = func(ctx context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response {
		switch {
		case req.Scan != nil:
			return owner.NewReader(writer).ServeRead(ctx, c, req)
		case req.Prepare != nil:
			return runner.ServePrepare(c, req.Prepare)
		case req.Commit != nil:
			return runner.ServeCommit(c, req.Commit)
		case req.Create != nil:
			return keeper.ServeCreate(ctx, req.Create, "")
		case req.Offer != nil:
			resp, _ := keeper.ServeOffer(ctx, req.Offer.Layout)
			return resp
		}
		return nil
	}
	return founder{n, catalog.NewNames(n.Life, n.Ring.Space, cl, n.Registry), keeper}
}

func (f founder) offer(t *testing.T, l *layout.Layout) *storepb.Response {
	t.Helper()
	resp, _ := f.keeper.ServeOffer(t.Context(), l.Descriptor)
	storetest.Equal(t, "the code of an offer", resp.Code, storepb.Code_OK)
	return resp
}

func TestFirstSchemaKeepsTheNameAndGetsHolders(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := found(t)
		_, err := f.names.LookUp(t.Context(), "c")
		storetest.WantError(t, err, storeerr.ErrUnknownCollection)
		points := storetest.Must(layout.First(f.Ring.Space, "c", &storepb.Schema{Dims: 2}))
		for _, l := range []*layout.Layout{points, storetest.Plain(f.Node)} {
			c, created, err := f.names.Create(t.Context(), l, 0)
			storetest.Equal(t, "the dimensions", storetest.Must(c, err).Layout().Schema.Dims, 2)
			storetest.Equal(t, "whether it was created", created, l == points)
		}
		both := storetest.Must(f.names.LookUpWithIndex(t.Context(), "c"))
		storetest.Equal(t, "the collection and its index", len(both), 2)
		for _, c := range both {
			_, access := f.Replica.Find(c.ID).Access("k")
			storetest.Equal(t, "the access", access, rules.Granted)
		}
	})
}

func TestRivalWithTheLowerIDWinsTheName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := found(t)
		rivals := []*layout.Layout{storetest.Plain(f.Node), storetest.Layout("c", 2, storepb.Schema_RECORDS, 0)}
		slices.SortFunc(rivals, func(a, b *layout.Layout) int { return cmp.Compare(a.ID, b.ID) })
		winner, loser := rivals[0], rivals[1]
		resolve := func(name string) uint64 { return storetest.Must(f.names.Resolve(t.Context(), name)).ID }
		f.offer(t, loser)
		storetest.Equal(t, "without a rival", resolve("c"), loser.ID)

		f.offer(t, winner)
		storetest.Await(t, "the name in use is checked", func() bool { return resolve("c") == winner.ID })
		renamed := fmt.Sprintf("c~%08x", loser.ID>>32)
		storetest.Equal(t, "under its new name", resolve(renamed), loser.ID)
		storetest.Equal(t, "which is reserved", catalog.IsRivalName(renamed), true)
	})
}

func TestOwnerRestoresALostEntryAndNothingSetsItBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := found(t)
		older := storetest.Plain(f.Node)
		newer := storetest.Must(older.Next(nil))
		storetest.Hold(newer, f.Node)
		catalog.NewOffers(f.Ring, f.Replica, f.names).OfferDue(t.Context())
		want := []string{string(newer.Encode())}
		storetest.Equal(t, "the catalog", storetest.Values(f.Replica.Catalog()), want)

		storetest.Equal(t, "the answer to an older offer", f.offer(t, older).Entry.Layouts[0].Epoch, newer.Epoch)
		if f.keeper.Replace(t.Context(), older, storetest.Must(older.Next([]layout.Piece{{Position: 1}}))) == nil {
			t.Error("a plan from an older layout was published")
		}
		storetest.Equal(t, "the catalog afterwards", storetest.Values(f.Replica.Catalog()), want)
	})
}

func TestWriterThatRestoresALostEntryDoesNotBecomeItsCreator(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := found(t)
		first := storetest.Must(layout.First(f.Ring.Space, "c", &storepb.Schema{Available: true})) // whose identity is fixed
		held := storetest.Must(first.Next(nil))
		storetest.Hold(held, f.Node)
		created := f.keeper.ServeCreate(t.Context(), &storepb.Create{Layout: held.Descriptor}, "writer")
		storetest.Equal(t, "the code of the creation", created.Code, storepb.Code_OK)
		dropped := f.keeper.ServeDrop(t.Context(), &storepb.Drop{Layout: held.Descriptor}, "writer")
		storetest.Equal(t, "the code of the drop", dropped.Code, storepb.Code_DENIED)
	})
}

func TestRetriedCreationIsNotTakenForOneThatFailed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := found(t)
		l := storetest.Must(layout.First(f.Ring.Space, "c", &storepb.Schema{Available: true})) // whose drop needs no owner
		create := func(session uint64) *storepb.Response {
			return f.keeper.ServeCreate(t.Context(), &storepb.Create{Layout: l.Descriptor, Session: session}, "")
		}
		first := create(1).Entry.Layouts[0]
		storetest.Equal(t, "made, by a retry", create(1).Entry.Created, true)
		storetest.Equal(t, "the drop", f.keeper.ServeDrop(t.Context(), &storepb.Drop{Layout: first}, "").Code, storepb.Code_OK)
		storetest.Equal(t, "made anew", create(2).Entry.Created, true)
		storetest.Equal(t, "a retry of the first", create(1).Code, storepb.Code_FAILED)
	})
}
