package handover_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/handover"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/repair"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/storetest"
)

// serve has a node take part in hand-overs, and returns its runner.
func serve(n *storetest.Node) *handover.Runner {
	n.Introduce()
	runner := handover.NewRunner(n.Life, n.Ring, n.Clock, n.Caller, n.Replica, n.ProfileTable, 0)
	filler := repair.NewFiller(n.Life, n.Caller)
	n.Handler = func(ctx context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response {
		switch {
		case req.Prepare != nil:
			return runner.ServePrepare(c, req.Prepare)
		case req.Release != nil:
			return runner.ServeRelease(c, req.Release)
		case req.Commit != nil:
			return runner.ServeCommit(c, req.Commit)
		case req.Fill != nil:
			return filler.ServeFill(ctx, c, req)
		case req.Compare != nil:
			return repair.ServeCompare(c, req)
		case req.Fetch != nil:
			return repair.ServeFetch(c, req)
		}
		return repair.ServeMerge(c, req)
	}
	return runner
}

// filled returns four nodes, and a collection that the first should own and the last three hold.
func filled(t *testing.T) (net *storetest.Network, l *layout.Layout, runners []*handover.Runner) {
	net = storetest.NewWithReplicas(t, 4)
	l = storetest.Plain(net.Nodes[0])
	h := storetest.Hold(l, net.Nodes[1:]...)
	for _, n := range net.Nodes {
		runners = append(runners, serve(n))
		if h.HeldBy(n.ID) {
			storetest.Check(t, n.Copy(l).Write(h.Term, storetest.Records(1, "a", "b")))
		}
	}
	return net, l, runners
}

func serves(c *replica.Copy, holders ...overlay.ID) bool {
	h, access := c.Access("a")
	return access == rules.Granted && h.Steady() && slices.Equal(h.Holders, holders)
}

func TestUpkeepReplacesAHolderThatLeavesAndNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, l, runners := filled(t)
		n := net.Nodes
		n[0].SetMember(false)
		for i, node := range n {
			node.Life.Go(handover.NewUpkeep(runners[i]).Run)
		}
		before := n[1].Copy(l).HoldingAt("a").Term
		time.Sleep(time.Minute)
		storetest.Equal(t, "the term while the ring is still", n[1].Copy(l).HoldingAt("a").Term, before)

		n[0].SetMember(true)
		time.Sleep(time.Minute)
		storetest.Equal(t, "the term after a join", n[1].Copy(l).HoldingAt("a").Term, before)

		n[3].SetMember(false)
		storetest.Await(t, "the newcomer serves", func() bool {
			return serves(n[0].Copy(l), n[0].ID, n[1].ID, n[2].ID)
		})
		synctest.Wait()
		storetest.Equal(t, "on the newcomer", storetest.Values(n[0].Copy(l)), []string{"a@1", "b@1"})
		storetest.Equal(t, "on the node that it replaced", storetest.Values(n[3].Copy(l)), nil)
	})
}

func TestFailedHandOverLiftsItsFence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, l, runners := filled(t)
		n := net.Nodes
		refused := errors.New("refused")
		net.SetFault(func(_ context.Context, _, to *storetest.Node, req *storepb.Request) error {
			if to == n[0] && req.Prepare.GetPromise() != nil {
				return refused
			}
			return nil
		})
		err := runners[1].Establish(t.Context(), n[1].Copy(l), keyspace.Everything, rules.Override{})
		storetest.WantError(t, err, refused)
		for _, holder := range n[1:] {
			storetest.Equal(t, "the promises", len(holder.Copy(l).HoldingAt("a").Promises), 0)
		}
	})
}

func TestIntervalWithoutHoldersGetsNoneUntilTheLossIsAccepted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := storetest.NewWithReplicas(t, 1).Nodes[0]
		runner, c := serve(n), n.Copy(storetest.Plain(n))
		for _, accept := range []bool{false, true} {
			resp := runner.ServeEstablish(t.Context(), c, &storepb.Establish{AcceptLoss: accept})
			storetest.Equal(t, "the success", resp.OK(), accept)
			storetest.Equal(t, "serving", serves(c, n.ID), accept)
		}
	})
}

func TestAFullNodeMakesRoomOnlyIfAnotherHasSome(t *testing.T) {
	const limit = 1 << 20
	for roomOfFourth, want := range map[int64]bool{limit: true, 1 << 10: false} {
		synctest.Test(t, func(t *testing.T) {
			n := storetest.New(t, 4).Nodes
			for i, node := range n {
				node.Open(replica.Config{MaxStorage: []int64{limit, limit, limit, roomOfFourth}[i]})
			}
			l := storetest.Plain(n[0])
			h, records := storetest.Hold(l, n[:3]...), storetest.Records(1, strings.Split("abcdefghijklmnop", "")...)
			for _, r := range records {
				r.Value = make([]byte, limit/len(records))
			}
			var upkeep *handover.Upkeep
			for _, node := range n[:3] {
				storetest.Check(t, node.Copy(l).Write(h.Term, records))
				upkeep = handover.NewUpkeep(serve(node))
			}
			unused := handover.NewUpkeep(serve(n[3]))
			time.Sleep(5 * time.Second) // for the profiles to spread
			storetest.Equal(t, "the full node", upkeep.MakingRoom(100), want)
			storetest.Equal(t, "the node with room", unused.MakingRoom(100), false)
		})
	}
}
