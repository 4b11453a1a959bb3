package sweep_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/owner"
	"github.com/trans-net/transnet/store/internal/repair"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/storetest"
	"github.com/trans-net/transnet/store/internal/sweep"
)

func sweeper(n *storetest.Node, healthy bool) *sweep.Sweeper {
	cl := client.New(n.Life, n.Ring, n.Caller, n.Registry, true)
	return &sweep.Sweeper{
		Ring:    n.Ring,
		Clock:   n.Clock,
		Caller:  n.Caller,
		Client:  cl,
		Replica: n.Replica,
		Indexer: owner.NewIndexer(n.Life, n.ID, n.Caller, cl),
		Healthy: func() bool { return healthy },
	}
}

func TestSparesAreReturnedOnceTheHoldersAreInPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := storetest.NewWithReplicas(t, 3).Nodes
		holders, spare, l := n[:2], n[2], storetest.Plain(n[0])
		h := storetest.Hold(l, holders...)
		inPlace := false
		for _, holder := range holders {
			holder.Handler = func(_ context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response {
				switch {
				case req.Measure != nil:
					return h.Sign(&storepb.Response{Measured: &storepb.Measured{Settled: inPlace}}, 0)
				case req.Compare != nil:
					return repair.ServeCompare(c, req.Compare)
				}
				return repair.ServeMerge(c, req.Term, req.Merge.Records)
			}
		}
		want := []string{"a@1", "b@1"}
		storetest.Check(t, spare.Copy(l).Repair(storetest.Records(1, "a", "b"), 0))
		sweeper(spare, true).Sweep(t.Context())
		storetest.Equal(t, "the spares while the data moves", storetest.Values(spare.Copy(l)), want)

		inPlace = true
		sweeper(spare, true).Sweep(t.Context())
		storetest.Equal(t, "the spares afterwards", storetest.Values(spare.Copy(l)), nil)
		for _, holder := range holders {
			storetest.Equal(t, "on a holder", storetest.Values(holder.Copy(l)), want)
		}
	})
}

func TestExpiredValueIsKeptLongerWhereClocksAreFew(t *testing.T) {
	for size, want := range map[int]string{2: "k@1", 3: ""} {
		synctest.Test(t, func(t *testing.T) {
			n := storetest.NewWithReplicas(t, size).Nodes
			l := storetest.Plain(n[0])
			records := storetest.Records(1, "k")
			records[0].Expires = time.Now().Add(-time.Hour).UnixNano()
			storetest.Check(t, n[0].Copy(l).Write(storetest.Hold(l, n...).Term, records))
			sweeper(n[0], true).Sweep(t.Context())
			storetest.Equal(t, fmt.Sprint("with ", size, " holders"), storetest.Values(n[0].Copy(l)), []string{want})
		})
	}
}

func TestOnlyHealthyTimeCountsTowardsAPurge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := storetest.New(t, 1).Nodes[0]
		n.Open(replica.Config{TombstoneGrace: 3 * sweep.Interval})
		start := uint64(n.Clock.Now())
		for _, healthy := range []bool{true, false, false, true, true, false} {
			sweeper(n, healthy).Sweep(t.Context())
			time.Sleep(sweep.Interval)
		}
		storetest.Equal(t, "the horizon before the grace is over", n.Replica.Purge.Horizon(), 0)
		sweeper(n, true).Sweep(t.Context())
		storetest.Equal(t, "the horizon after it", n.Replica.Purge.Horizon(), start)
	})
}
