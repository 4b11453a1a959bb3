package balance_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/balance"
	"github.com/trans-net/transnet/store/internal/catalog"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/handover"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/member"
	"github.com/trans-net/transnet/store/internal/owner"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/storetest"
)

// A balancer is a node that measures and plans. Nothing moves the data.
type balancer struct {
	*storetest.Node
	planner *balance.Planner
	loads   *balance.Loads
	losses  *balance.Losses
}

func newBalancer(n *storetest.Node) balancer {
	cl := client.New(n.Life, n.Ring, n.Clock, n.Caller, n.Registry, true)
	writer := owner.NewWriter(n.Life, n.Ring, n.Clock, n.Caller, n.Replica, cl)
	n.Introduce()
	upkeep := handover.NewUpkeep(handover.NewRunner(n.Life, n.Ring, n.Clock, n.Caller, n.Replica, n.ProfileTable, 0))
	n.Handler = func(ctx context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response {
		switch {
		case req.Scan != nil:
			return owner.NewReader(writer).ServeRead(ctx, c, req)
		case req.Replicate != nil:
			return writer.ServeReplicate(c, req.Term, req.Replicate.Records)
		case req.Confirm != nil:
			return owner.ServeConfirm(c, req.Term, req.Confirm)
		case req.Measure != nil:
			return balance.NewMeter(n.Ring, writer.Confirmer, upkeep).ServeMeasure(ctx, c, req.Measure)
		case req.Describe != nil:
			reporter := member.NewReporter(n.Ring, n.Registry, n.Replica, upkeep, n.ProfileTable, "", func() bool { return true })
			return reporter.ServeDescribe(req.Describe)
		}
		return nil
	}
	keeper := catalog.NewKeeper(n.Life, n.Ring, n.Clock, n.Registry, n.Replica, cl, writer, nil)
	return balancer{
		Node:    n,
		planner: balance.NewPlanner(n.Life, n.Ring, cl, keeper),
		loads:   balance.NewLoads(n.Life, n.Ring, cl, catalog.NewNames(n.Life, n.Ring.Space, cl, n.Registry), member.NewRoster(n.Ring, n.Caller)),
		losses:  balance.NewLosses(n.Ring, n.Registry, cl, member.NewRoster(n.Ring, n.Caller), nil),
	}
}

// published returns two nodes that hold the catalog, in which is a collection that the first should own.
func published(t *testing.T) (a, b balancer, l *layout.Layout) {
	n := storetest.NewWithReplicas(t, 2).Nodes
	a, b, l = newBalancer(n[0]), newBalancer(n[1]), storetest.Plain(n[0])
	storetest.Hold(layout.Catalog(a.Ring.Space), n...)
	resp := a.planner.ServeOffer(t.Context(), &storepb.Offer{Layout: l.Descriptor, Changed: true})
	storetest.Equal(t, "the code of the offer", resp.Code, storepb.Code_OK)
	return a, b, l
}

func TestPlannerSplitsAHeavyCollectionEvenly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const count = 400
		a, b, l := published(t)
		h := storetest.Hold(l, a.Node, b.Node)
		var records []*storepb.Record
		for i := range count {
			records = append(records, &storepb.Record{Key: fmt.Appendf(nil, "%03d", i), Value: make([]byte, 8<<10)})
		}
		storetest.Check(t, a.Copy(l).Write(h.Term, records))
		a.Life.Go(a.planner.Run)
		storetest.Await(t, "a move starts", func() bool { return a.Collection(l).Layout().Moving() })

		moved := 0
		for _, r := range records {
			if a.Collection(l).Layout().Position(string(r.Key)) == b.Position {
				moved++
			}
		}
		if moved < count*45/100 || moved > count*55/100 {
			t.Errorf("%d of %d records are to move", moved, count)
		}
		time.Sleep(time.Minute)
		storetest.Equal(t, "the epoch while the data has not moved", a.Collection(l).Layout().Epoch, l.Epoch+1)
	})
}

func TestLoadsCountCopiesAndOwnersApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b, l := published(t)
		h := storetest.Hold(l, a.Node, b.Node)
		storetest.Check(t, a.Copy(l).Write(h.Term, storetest.Records(1, "x", "y")))
		size := int64(len("x" + "x@1" + "y" + "y@1"))
		storetest.Equal(t, "the loads", storetest.Must(b.loads.Of(t.Context(), "c")), []balance.Load{
			{Node: a.Peer, Owned: 2, Records: 2, Bytes: size},
			{Node: b.Peer, Records: 2, Bytes: size},
		})
	})
}

func TestCollectionWithoutHoldersIsALoss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b, l := published(t)
		_, err := b.loads.Of(t.Context(), "c")
		storetest.WantError(t, err, storeerr.ErrIncomplete)
		losses := storetest.Must(b.losses.Find(t.Context(), false))
		if len(losses) != 1 || losses[0].Collection != "c" {
			t.Errorf("the losses are %+v", losses)
		}
		storetest.Hold(l, a.Node, b.Node)
		storetest.Equal(t, "the losses once it is held", storetest.Must(b.losses.Find(t.Context(), false)), nil)
	})
}
