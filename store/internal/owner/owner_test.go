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
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/keylock"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/owner"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/storetest"
)

// A holder is a node that serves reads and writes.
type holder struct {
	*storetest.Node
	copy   *replica.Copy
	reader *owner.Reader
	writer *owner.Writer
}

// holders returns the owner of a collection and its one fellow.
func holders(t *testing.T, dims uint32) (net *storetest.Network, first, fellow holder) {
	net = storetest.New(t, 2)
	for _, n := range net.Nodes {
		n.Open(replica.Config{Dir: "db", FS: vfs.NewCrashableMem()})
	}
	l := storetest.Layout("c", dims, storepb.Schema_RECORDS, net.Nodes[0].Position)
	storetest.Hold(l, net.Nodes...)
	return net, newHolder(net.Nodes[0], l), newHolder(net.Nodes[1], l)
}

func newHolder(n *storetest.Node, l *layout.Layout) holder {
	locks := keylock.NewSet(n.Life)
	indexer := owner.NewIndexer(n.Life, n.ID, n.Caller, client.New(n.Life, n.Ring, n.Caller, n.Registry, true))
	reader := owner.NewReader(n.Life, n.ID, n.Clock, n.Caller, locks)
	writer := owner.NewWriter(n.Life, n.Ring, n.Clock, n.Caller, n.Replica, locks, indexer)
	n.Handler = func(ctx context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response {
		switch {
		case req.Get != nil:
			return reader.Serve(ctx, c, req)
		case req.Write != nil:
			return writer.ServeWrite(ctx, c, req.Write, req.Term)
		case req.Replicate != nil:
			return writer.ServeReplicate(c, req.Term, req.Replicate.Records)
		case req.Indexed != nil:
			return storepb.Outcome(c.MarkIndexed(req.Indexed.Records))
		}
		return nil
	}
	return holder{n, n.Copy(l), reader, writer}
}

// write returns the write with the given ID, which sets the key "k" to "k@ID".
func write(id uint64) *storepb.Write {
	return &storepb.Write{Id: id, Records: storetest.Records(id, "k")}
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
		_, first, fellow := holders(t, 0)
		for _, id := range []uint64{1, 2, 1} {
			storetest.Equal(t, "the code", first.put(t.Context(), write(id)).Code, storepb.Code_OK)
		}
		wantValues(t, first, "k@2")
		wantValues(t, fellow, "k@2")

		for id := range uint64(20) {
			first.put(t.Context(), write(10+id))
		}
		forgotten := write(1)
		forgotten.RetryAfter = int64(time.Second)
		if resp := first.put(t.Context(), forgotten); resp.OK() || !resp.Final {
			t.Errorf("a retry from before the history got %v", resp)
		}
		wantValues(t, first, "k@29")
	})
}

// Repair can show a failed write on the owner, and then another that failed after it. The first must not come back.
func TestRetryOfAFailedWriteDoesNotUndoALaterOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, fellow := holders(t, 0)
		var taken []*storepb.Record
		net.SetFault(func(_ context.Context, _, _ *storetest.Node, req *storepb.Request) error {
			if req.Replicate == nil {
				return nil
			}
			taken = append(taken, req.Replicate.Records[0].Clone())
			return errors.Join(fellow.copy.Write(req.Term, req.Replicate.Records), errors.New("the answer was lost"))
		})
		for _, id := range []uint64{1, 2} {
			storetest.Equal(t, "the doubt", first.put(t.Context(), write(id)).Uncertain, true)
		}
		net.SetFault(nil)
		storetest.Check(t, first.copy.Repair(taken[:1], 0))
		wantValues(t, first, "k@1")
		storetest.Check(t, first.copy.Repair(taken[len(taken)-1:], 0))
		wantValues(t, first, "k@2")

		storetest.Equal(t, "the retry's code", first.put(t.Context(), write(1)).Code, storepb.Code_OK)
		wantValues(t, first, "k@2")
		wantValues(t, fellow, "k@2")
	})
}

func TestOwnerWithTooManyFailedWritesWaitsForANewTerm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, fellow := holders(t, 0)
		net.SetFault(func(_ context.Context, _, _ *storetest.Node, req *storepb.Request) error {
			if req.Replicate == nil {
				return nil
			}
			return errors.New("the answer was lost")
		})
		large := func(id uint64) *storepb.Response {
			r := &storepb.Record{Key: []byte{byte(id)}, Value: make([]byte, 1<<20)}
			return first.put(t.Context(), &storepb.Write{Id: id, Records: []*storepb.Record{r}})
		}
		for id := range uint64(17) {
			storetest.Equal(t, "the doubt", large(id).Uncertain, true)
		}
		storetest.Equal(t, "the code past the limit", large(17).Code, storepb.Code_UNSURE)

		storetest.Hold(first.copy.Layout(), first.Node, fellow.Node)
		for id := range uint64(2) {
			storetest.Equal(t, "the doubt in a new term", large(id).Uncertain, true)
		}
	})
}

func TestContextEndsAWaitingWriteButNotOneInFlight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, fellow := holders(t, 0)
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
		wantValues(t, fellow, "k@1")
	})
}

func TestOwnerDoesNotStoreWhatAFellowRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, first, fellow := holders(t, 0)
		time.Sleep(time.Second) // so that the fellow's term is the later
		storetest.Must(fellow.copy.Prepare(storetest.Fence(storetest.Holding(keyspace.Everything, fellow.Node))))
		storetest.Equal(t, "the code", first.put(t.Context(), write(1)).Code, storepb.Code_BUSY)
		wantValues(t, first)
		disputed := map[uint64]bool{first.copy.HoldingAt("k").Term: true}
		storetest.Equal(t, "the disputes", first.Replica.Disputes.Terms(), disputed)
	})
}

func TestFellowAnswersAReadOnlyIfTheOwnerCannot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, fellow := holders(t, 0)
		storetest.Check(t, first.copy.Repair(storetest.Records(1, "k"), 0))
		storetest.Check(t, fellow.copy.Repair(storetest.Records(2, "k"), 0))
		get := func() string {
			req := &storepb.Request{Get: &storepb.Get{Key: []byte("k")}}
			return string(fellow.reader.Serve(t.Context(), fellow.copy, req).Found.Record.Value)
		}
		storetest.Equal(t, "with the owner", get(), "k@1")
		net.SetFault(func(context.Context, *storetest.Node, *storetest.Node, *storepb.Request) error {
			return storeerr.ErrNotSent
		})
		storetest.Equal(t, "without it", get(), "k@2")
	})
}

func TestMovedPointLeavesOneEntryAndNoDebt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, fellow := holders(t, 1)
		index := storetest.Layout("c", 1, storepb.Schema_INDEX, first.Position)
		storetest.Hold(index, net.Nodes...)
		for _, id := range []uint64{1, 2} {
			w := write(id)
			w.Points = true
			w.Records[0].Point = point.Append(nil, []float64{float64(id)})
			storetest.Equal(t, "the code", first.put(t.Context(), w).Code, storepb.Code_OK)
		}
		synctest.Wait() // for the receipts
		storetest.Equal(t, "the entries", storetest.Values(fellow.Copy(index)), []string{"", "k@2"})
		storetest.Equal(t, "the debts", storetest.Must(fellow.copy.Count(keyspace.Everything)).Owing, 0)
	})
}

func TestSpareStillOwesItsEntryAfterPayingItsDeletes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, _ := holders(t, 1)
		storetest.Hold(storetest.Layout("c", 1, storepb.Schema_INDEX, first.Position), net.Nodes...)
		spare := storetest.Records(1, "k")
		spare[0].Point, spare[0].Unindexed = point.Append(nil, []float64{1}), true
		storetest.Check(t, first.copy.Repair(spare, 0))

		cl := client.New(first.Life, first.Ring, first.Caller, first.Registry, true)
		indexer := owner.NewIndexer(first.Life, first.ID, first.Caller, cl)
		storetest.Check(t, indexer.PayDeletes(t.Context(), first.copy, keyspace.Everything))
		storetest.Equal(t, "the debts", storetest.Must(first.copy.Count(keyspace.Everything)).Owing, 1)
	})
}

func TestPointStopsMovingWhileItsIndexStaysAway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, fellow := holders(t, 1)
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
		stale := storetest.Must(fellow.copy.Records().Get([]byte("k"))).StalePoints
		storetest.Equal(t, "the stale places", len(stale), 256)

		net.SetFault(nil)
		time.Sleep(time.Second)
		storetest.Equal(t, "whether the attempt that pays succeeds", move(1000).OK(), false)
		storetest.Equal(t, "whether its retry does", move(1000).OK(), true)
		synctest.Wait()
		storetest.Equal(t, "the live entries", storetest.Must(fellow.Copy(index).Count(keyspace.Everything)).Live, 1)
	})
}
