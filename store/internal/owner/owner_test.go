package owner_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/owner"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/storetest"
)

// A holder is a node that serves reads and writes.
type holder struct {
	*storetest.Node
	copy   *replica.Copy
	writer *owner.Writer
}

// holders returns the owner of a collection and its one other holder.
func holders(t *testing.T, dims uint32) (net *storetest.Network, first, otherHolder holder) {
	net = storetest.New(t, 2)
	for _, n := range net.Nodes {
		n.Open(replica.Config{Dir: "db", FS: vfs.NewCrashableMem()})
	}
	l := storetest.Layout("c", dims, storepb.Schema_RECORDS, net.Nodes[0].Position)
	storetest.Hold(l, net.Nodes...)
	return net, newHolder(net.Nodes[0], l), newHolder(net.Nodes[1], l)
}

func newHolder(n *storetest.Node, l *layout.Layout) holder {
	cl := client.New(n.Life, n.Ring, n.Clock, n.Caller, n.Registry, true)
	writer := owner.NewWriter(n.Life, n.Ring, n.Clock, n.Caller, n.Replica, cl)
	n.Handler = func(ctx context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response {
		switch {
		case req.Get != nil:
			return owner.NewReader(writer).ServeRead(ctx, c, req)
		case req.Write != nil:
			return writer.ServeWrite(ctx, c, req.Write, req.Term)
		case req.Replicate != nil:
			return writer.ServeReplicate(c, req.Term, req.Replicate.Records)
		case req.Confirm != nil:
			return owner.ServeConfirm(c, req.Term, req.Confirm)
		case req.Indexed != nil:
			return storepb.Outcome(c.MarkIndexed(req.Indexed.Records))
		}
		return nil
	}
	return holder{n, n.Copy(l), writer}
}

// write returns the write with the given ID, which sets the key "k" to "k@ID".
func write(id uint64) *storepb.Write {
	return &storepb.Write{Session: id + 1, Id: 1, Records: storetest.Records(id, "k")}
}

func (h holder) put(ctx context.Context, w *storepb.Write) *storepb.Response {
	return h.writer.ServeWrite(ctx, h.copy, w, 0)
}

func wantValues(t *testing.T, h holder, want ...string) {
	t.Helper()
	storetest.Equal(t, "the values", storetest.Values(h.copy), want)
}

func TestRetriedWriteAppliesOnceOrIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, first, otherHolder := holders(t, 0)
		for _, id := range []uint64{1, 2, 1} {
			storetest.Equal(t, "the code", first.put(t.Context(), write(id)).Code, storepb.Code_OK)
		}
		wantValues(t, first, "k@2")
		wantValues(t, otherHolder, "k@2")

		for id := range uint64(record.SessionsRemembered) {
			first.put(t.Context(), write(10+id))
		}
		forgotten := write(1)
		forgotten.Retry = true
		if resp := first.put(t.Context(), forgotten); resp.OK() || !resp.Final {
			t.Errorf("a retry from before the history got %v", resp)
		}
		wantValues(t, first, "k@521")
	})
}

func TestOwnerWaitsForANewTermAfterAnUncertainWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, otherHolder := holders(t, 0)
		net.SetFault(func(_ context.Context, _, _ *storetest.Node, req *storepb.Request) error {
			if req.Replicate == nil {
				return nil
			}
			return errors.New("the answer was lost")
		})
		storetest.Equal(t, "the doubt", first.put(t.Context(), write(1)).Uncertain, true)
		net.SetFault(nil)
		storetest.Equal(t, "the next one's code", first.put(t.Context(), write(2)).Code, storepb.Code_BUSY)
		storetest.Hold(first.copy.Layout(), first.Node, otherHolder.Node)
		storetest.Equal(t, "its code in a new term", first.put(t.Context(), write(2)).Code, storepb.Code_OK)
	})
}

func TestContextEndsAWaitingWriteButNotOneInFlight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, otherHolder := holders(t, 0)
		net.SetFault(func(ctx context.Context, _, _ *storetest.Node, _ *storepb.Request) error {
			return first.Life.Sleep(ctx, 200*time.Millisecond)
		})
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		inFlight := make(chan *storepb.Response, 1)
		go func() { inFlight <- first.put(ctx, write(1)) }()
		synctest.Wait()

		start := time.Now()
		if resp := first.put(ctx, write(2)); resp.Code != storepb.Code_BUSY || resp.Uncertain {
			t.Errorf("the waiting write got %v", resp)
		}
		storetest.Equal(t, "its wait", time.Since(start), 50*time.Millisecond)
		storetest.Equal(t, "the code of the write in flight", (<-inFlight).Code, storepb.Code_OK)
		wantValues(t, first, "k@1")
		wantValues(t, otherHolder, "k@1")
	})
}

func TestOwnerDoesNotStoreWhatAnotherHolderRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, first, otherHolder := holders(t, 0)
		time.Sleep(time.Second) // so that the other holder's term is the later
		storetest.Must(otherHolder.copy.Prepare(storetest.Fence(storetest.Holding(keyspace.Everything, otherHolder.Node))))
		storetest.Equal(t, "the code", first.put(t.Context(), write(1)).Code, storepb.Code_BUSY)
		wantValues(t, first)
		disputed := map[uint64]replica.Need{first.copy.HoldingAt("k").Term: replica.Disputed}
		storetest.Equal(t, "the disputes", first.Replica.Needs.All(), disputed)
	})
}

func TestMovedPointLeavesOneEntryAndNoDebt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, otherHolder := holders(t, 1)
		index := storetest.Layout("c", 1, storepb.Schema_INDEX, first.Position)
		storetest.Hold(index, net.Nodes...)
		for _, id := range []uint64{1, 2} {
			w := write(id)
			w.Points = true
			w.Records[0].Point = point.Append(nil, []float64{float64(id)})
			storetest.Equal(t, "the code", first.put(t.Context(), w).Code, storepb.Code_OK)
		}
		synctest.Wait() // for the index acknowledgements
		storetest.Equal(t, "the entries", storetest.Values(otherHolder.Copy(index)), []string{"", "k@2"})
		storetest.Equal(t, "the pending updates", storetest.Must(otherHolder.copy.Count(keyspace.Everything)).Unindexed, 0)
	})
}

func TestMoveThatIsNotAcknowledgedLeavesTheIndexAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, otherHolder := holders(t, 1)
		index := storetest.Layout("c", 1, storepb.Schema_INDEX, first.Position)
		storetest.Hold(index, net.Nodes...)
		w := write(1)
		w.Points, w.Records[0].Point = true, point.Append(nil, []float64{1})
		storetest.Equal(t, "the code", first.put(t.Context(), w).Code, storepb.Code_OK)

		h, move := otherHolder.copy.HoldingAt("k"), storetest.Records(1<<62, "k")
		move[0].Term, move[0].Point, move[0].StalePoints = h.Term, point.Append(nil, []float64{2}), [][]byte{w.Records[0].Point}
		storetest.Check(t, otherHolder.copy.Write(h.Term, move))
		if err := otherHolder.writer.Index.UpdateOverdue(t.Context(), otherHolder.copy, h, 0); err == nil {
			t.Error("a holder that is not the owner may pay")
		}
		storetest.Equal(t, "the entries", storetest.Values(otherHolder.Copy(index)), []string{"k@1"})
	})
}

func TestPointStopsMovingWhileItsIndexStaysAway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, otherHolder := holders(t, 1)
		index := storetest.Layout("c", 1, storepb.Schema_INDEX, first.Position)
		storetest.Hold(index, net.Nodes...)
		net.SetFault(func(_ context.Context, _, _ *storetest.Node, req *storepb.Request) error {
			if req.Collection == index.ID {
				return storeerr.ErrNotSent
			}
			return nil
		})
		move := func(id uint64) *storepb.Response {
			w := write(id)
			w.Points, w.Records[0].Point = true, point.Append(nil, []float64{float64(id)})
			ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
			defer cancel()
			return first.put(ctx, w)
		}
		for id := range uint64(300) {
			move(id)
		}
		stale := storetest.Must(otherHolder.copy.Records().Get([]byte("k"))).StalePoints
		storetest.Equal(t, "the stale places", len(stale), 256)

		net.SetFault(nil)
		time.Sleep(time.Second)
		storetest.Equal(t, "whether the attempt that pays succeeds", move(1000).OK(), false)
		storetest.Equal(t, "whether its retry does", move(1000).OK(), true)
		synctest.Wait()
		storetest.Equal(t, "the live entries", storetest.Must(otherHolder.Copy(index).Count(keyspace.Everything)).Live, 1)
	})
}

// stopping is the network of a node that refuses its own pings, as one does while it stops.
type stopping struct{ caller *peers.Caller }

func (s stopping) Call(ctx context.Context, to overlay.ID, req *storepb.Request) (*storepb.Response, error) {
	if req.Ping != nil {
		return storepb.Refuse(storepb.Code_BUSY, "stopping"), nil
	}
	return s.caller.Call(ctx, to, req, peers.Normal)
}

func TestFullOwnerTakesNoWriteWhileItStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := storetest.New(t, 2).Nodes
		n := nodes[0]
		n.Open(replica.Config{MaxStorage: 1})
		nodes[1].Open(replica.Config{})
		l := storetest.Plain(n)
		storetest.Hold(l, nodes...)
		other := newHolder(nodes[1], l)
		storetest.Equal(t, "the code", newHolder(n, l).put(t.Context(), write(1)).Code, storepb.Code_FULL)

		n.Caller = peers.NewCaller(n.Life, n.Ring, n.Registry, stopping{n.Caller}, stopping{n.Caller})
		storetest.Equal(t, "the code while stopping", newHolder(n, l).put(t.Context(), write(2)).Code, storepb.Code_SHEDDING)
		wantValues(t, other)
	})
}
