package sweep_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/owner"
	"github.com/trans-net/transnet/store/internal/repair"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/storetest"
	"github.com/trans-net/transnet/store/internal/sweep"
)

func sweeper(n *storetest.Node) *sweep.Sweeper {
	cl := client.New(n.Life, n.Ring, n.Clock, n.Caller, n.Registry, true)
	return &sweep.Sweeper{
		Ring:    n.Ring,
		Caller:  n.Caller,
		Client:  cl,
		Replica: n.Replica,
		Writer:  owner.NewWriter(n.Life, n.Ring, n.Clock, n.Caller, n.Replica, cl),
	}
}

func TestOrphansAreDroppedOnceTheHoldersAreInPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := storetest.NewWithReplicas(t, 3).Nodes
		holders, stranger, l := n[:2], n[2], storetest.Plain(n[0])
		h := storetest.Hold(l, holders...)
		inPlace := false
		for _, holder := range holders {
			holder.Handler = func(_ context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response {
				switch {
				case req.Measure != nil:
					return h.Sign(&storepb.Response{Measured: &storepb.Measured{Settled: inPlace}}, 0)
				case req.Compare != nil:
					return repair.ServeCompare(c, req)
				}
				return repair.ServeMerge(c, req)
			}
		}
		want := []string{"a@1", "b@1"}
		storetest.Check(t, stranger.Copy(l).Repair(storetest.Records(1, "a", "b"), false, replica.Copying{}))
		sweeper(stranger).Sweep(t.Context())
		storetest.Equal(t, "the orphans while the data moves", storetest.Values(stranger.Copy(l)), want)

		inPlace = true
		sweeper(stranger).Sweep(t.Context())
		storetest.Equal(t, "the orphans afterwards", storetest.Values(stranger.Copy(l)), nil)
		for _, holder := range holders {
			storetest.Equal(t, "on a holder", storetest.Values(holder.Copy(l)), nil)
		}
	})
}

func TestHolderPurgesOnlyOnceItsOwnerHasBegunTheTerm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := storetest.NewWithReplicas(t, 2).Nodes
		first, otherHolder, l := n[0], n[1], storetest.Plain(n[0])
		first.Handler = func(_ context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response {
			return owner.ServeConfirm(c, req.Term, req.Confirm)
		}
		tombstone := []*storepb.Record{{Key: []byte("k"), Clock: 1, Deleted: true}}
		storetest.Check(t, otherHolder.Copy(l).Write(storetest.Hold(l, n...).Term, tombstone))
		next := storetest.Holding(keyspace.Everything, n...)
		next.Watermark = 2
		for i, node := range []*storetest.Node{otherHolder, first} {
			storetest.Must(node.Copy(l).Prepare(storetest.Fence(next)))
			storetest.Check(t, node.Copy(l).Commit(rules.Commit{Holding: next}))
			sweeper(otherHolder).Sweep(t.Context())
			storetest.Equal(t, fmt.Sprint("the tombstones after commit ", i+1), len(storetest.Values(otherHolder.Copy(l))), 1-i)
		}
	})
}
