package member_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/handover"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/member"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/storetest"
)

// ring returns nodes that describe themselves, but hand nothing over.
func ring(t *testing.T, size int) *storetest.Network {
	net := storetest.NewWithReplicas(t, size)
	for _, n := range net.Nodes {
		n.Introduce()
		upkeep := handover.NewUpkeep(handover.NewRunner(n.Life, n.Ring, n.Clock, n.Caller, n.Replica, n.ProfileTable, 0))
		reporter := member.NewReporter(n.Ring, n.Registry, n.Replica, upkeep, n.ProfileTable, "", func() bool { return true })
		n.Handler = func(_ context.Context, _ *replica.Copy, req *storepb.Request) *storepb.Response {
			return reporter.ServeDescribe(req.Describe)
		}
	}
	synctest.Wait() // for the introductions
	return net
}

// holdCatalog gives each part of the catalog to the two nodes in the order that the ring wants.
func holdCatalog(t *testing.T, n []*storetest.Node) {
	l := layout.Catalog(n[0].Ring.Space)
	for _, segment := range storetest.Must(n[0].Ring.Segments(t.Context(), l, keyspace.Everything)) {
		h := storetest.Holding(segment.Interval, n...)
		h.Holders = append([]overlay.ID{segment.Home}, list.Without(h.Holders, segment.Home)...)
		for _, holder := range n {
			storetest.Must(holder.Copy(l).Prepare(storetest.Fence(h)))
			storetest.Check(t, holder.Copy(l).Commit(rules.Commit{Holding: h}))
		}
	}
}

func roster(n *storetest.Node) *member.Roster { return member.NewRoster(n.Ring, n.Caller) }

func membership(n *storetest.Node) *member.Membership {
	return member.NewMembership(n.Life, n.Ring, roster(n), n.Replica)
}

func TestLeaveIsRefusedWhileNobodyTakesTheData(t *testing.T) {
	for _, size := range []int{1, 2} {
		synctest.Test(t, func(t *testing.T) {
			n := ring(t, size).Nodes[0]
			l := storetest.Plain(n)
			storetest.Check(t, n.Copy(l).Write(storetest.Hold(l, n).Term, storetest.Records(1, "k")))
			storetest.WantError(t, membership(n).Leave(t.Context()), storeerr.ErrUnavailable)
			storetest.Equal(t, "still a member", n.Ring.View().Member, true)
			storetest.Equal(t, "doubtful for having been out", len(n.Replica.Needs.All()) > 0, size > 1)
		})
	}
}

func TestNodeWithoutDataLeaves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := ring(t, 2).Nodes[0]
		storetest.Check(t, membership(n).Leave(t.Context()))
		storetest.Equal(t, "still a member", n.Ring.View().Member, false)
	})
}

func TestReadinessWaitsForANeighboursBacklog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := ring(t, 2).Nodes
		holdCatalog(t, n)
		l := storetest.Plain(n[1])
		storetest.Hold(l, n[1])
		status := storetest.Must(roster(n[0]).Status(t.Context(), n[1].ID))
		storetest.Equal(t, "backlog and short of copies", []int64{status.Backlog, status.ShortOfCopies}, []int64{1, 1})

		start := time.Now()
		time.AfterFunc(3*time.Second, func() { storetest.Hold(l, n[1], n[0]) })
		storetest.Check(t, membership(n[0]).WaitReady(t.Context(), func() bool { return false }))
		storetest.Equal(t, "the wait", time.Since(start).Truncate(time.Second), 3*time.Second)
	})
}

func TestMembersListsTheSilentToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net := ring(t, 5)
		silent := net.Nodes[3]
		net.SetFault(func(_ context.Context, _, to *storetest.Node, _ *storepb.Request) error {
			if to == silent {
				return storeerr.ErrNotSent
			}
			return nil
		})
		members := storetest.Must(roster(net.Nodes[1]).Members(t.Context()))
		storetest.Equal(t, "the count", len(members), len(net.Nodes))
		for i, n := range net.Nodes {
			storetest.Equal(t, "the peer", members[i].Peer, n.Peer)
			storetest.Equal(t, "its silence", members[i].Err != nil, n == silent)
		}
	})
}
