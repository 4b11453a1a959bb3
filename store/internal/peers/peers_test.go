package peers_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/storetest"
)

func get() *storepb.Request { return &storepb.Request{Get: &storepb.Get{}} }

func answerAfter(pause time.Duration) storetest.Handler {
	return func(context.Context, *replica.Copy, *storepb.Request) *storepb.Response {
		time.Sleep(pause)
		return &storepb.Response{Detail: "answered"}
	}
}

func TestCallGoesThroughANeighbourWhenTheLinkIsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net := storetest.New(t, 3)
		a, b := net.Nodes[0], net.Nodes[1]
		b.Handler = answerAfter(0)
		net.SetFault(func(_ context.Context, from, to *storetest.Node, _ *storepb.Request) error {
			if from == a && to == b {
				return storeerr.ErrNotSent
			}
			return nil
		})
		_, err := a.Caller.Call(t.Context(), b.ID, get(), peers.Normal)
		storetest.WantError(t, err, storeerr.ErrNotSent)
		resp, err := a.Caller.Call(t.Context(), b.ID, get(), peers.Normal)
		storetest.Check(t, err)
		storetest.Equal(t, "the second call", resp.Detail, "answered")
	})
}

func TestCallOutlastsASlowNodeButNotAFrozenOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net := storetest.New(t, 2)
		a, b := net.Nodes[0], net.Nodes[1]
		var frozen atomic.Bool
		b.Handler = answerAfter(0)
		net.SetFault(func(ctx context.Context, _, _ *storetest.Node, req *storepb.Request) error {
			if req.Ping != nil && !frozen.Load() {
				return nil
			}
			return a.Life.Sleep(ctx, 20*time.Second)
		})
		_, err := a.Caller.Call(t.Context(), b.ID, get(), peers.Short)
		storetest.Check(t, err)

		frozen.Store(true)
		start := time.Now()
		_, err = a.Caller.Call(t.Context(), b.ID, get(), peers.Short)
		if err == nil || errors.Is(err, storeerr.ErrNotSent) || time.Since(start) > time.Second {
			t.Errorf("the call ended after %v with %v", time.Since(start), err)
		}
	})
}

func TestCallOutlastsABreakAndSpreadsTheNewerLayout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net := storetest.New(t, 3)
		a, behind, ahead := net.Nodes[0], net.Nodes[1], net.Nodes[2]
		behind.Handler, ahead.Handler = answerAfter(0), answerAfter(0)
		var broke atomic.Bool
		net.SetFault(func(context.Context, *storetest.Node, *storetest.Node, *storepb.Request) error {
			if broke.Swap(true) {
				return nil
			}
			return errors.New("connection reset")
		})
		older := storetest.Plain(a)
		newer := storetest.Must(older.Next(nil))
		ahead.Collection(newer)
		for _, to := range []*storetest.Node{ahead, behind} {
			_, err := a.Caller.CallWithRetries(t.Context(), to.ID, a.Collection(older), get(), peers.Normal)
			storetest.Check(t, err)
		}
		storetest.Equal(t, "the stamp", behind.Registry.Find(older.ID).Layout().Stamp, newer.Stamp)
	})
}

func TestSegmentsFollowTheLayoutAndTheRing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := storetest.New(t, 5).Nodes
		l := storetest.Must(storetest.Plain(n[0]).Next([]layout.Piece{
			{Position: n[0].Position}, {From: "g", Position: n[1].Position}, {From: "p", Position: n[4].Position},
		}))
		n[0].SetMember(false)
		got, err := n[2].Ring.Segments(t.Context(), l, keyspace.Interval{From: "c"})
		storetest.Check(t, err)
		storetest.Equal(t, "the segments", got, []peers.Segment{
			{Interval: keyspace.Interval{From: "c", To: "p"}, At: n[0].Position, Home: n[1].ID},
			{Interval: keyspace.Interval{From: "p"}, At: n[4].Position, Home: n[4].ID},
		})
	})
}
