package owner_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/storetest"
	"github.com/trans-net/transnet/store/internal/task"
)

// putTogether starts writes in their order while the first is still in flight.
func putTogether(ctx context.Context, h holder, ids ...uint64) []*storepb.Response {
	return task.InParallel(ids, func(id uint64) *storepb.Response {
		time.Sleep(time.Duration(slices.Index(ids, id)))
		return h.put(ctx, write(id))
	})
}

func TestWritesToOneKeyShareAMessageAndAreEachRemembered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, otherHolder := holders(t, 0)
		var messages atomic.Int32
		net.SetFault(func(ctx context.Context, _, _ *storetest.Node, _ *storepb.Request) error {
			messages.Add(1)
			return first.Life.Sleep(ctx, 100*time.Millisecond)
		})
		for _, resp := range putTogether(t.Context(), first, 1, 2, 3, 4, 5) {
			storetest.Equal(t, "the code", resp.Code, storepb.Code_OK)
		}
		storetest.Equal(t, "the messages", messages.Load(), 2)
		storetest.Equal(t, "a retry's code", first.put(t.Context(), write(3)).Code, storepb.Code_OK)
		wantValues(t, first, "k@5")
		wantValues(t, otherHolder, "k@5")
	})
}

func TestWritesBehindAnUncertainOneAreNotSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, _ := holders(t, 0)
		net.SetFault(func(ctx context.Context, _, _ *storetest.Node, req *storepb.Request) error {
			if req.Replicate == nil {
				return nil
			}
			return errors.Join(first.Life.Sleep(ctx, 10*time.Millisecond), errors.New("the answer was lost"))
		})
		for i, resp := range putTogether(t.Context(), first, 1, 2, 3) {
			storetest.Equal(t, "the code", resp.Code, storepb.Code_BUSY)
			storetest.Equal(t, "the doubt", resp.Uncertain, i == 0) // the first has suspended the holding
		}
		wantValues(t, first)
	})
}

func TestOwnersCrashKeepsWhatWasAcknowledgedAndNothingThatWasRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, _ := holders(t, 0)
		l := first.copy.Layout()
		storetest.Equal(t, "the code", first.put(t.Context(), write(1)).Code, storepb.Code_OK)
		first.Crash()
		first = newHolder(first.Node, l)
		wantValues(t, first, "k@1")

		storetest.Hold(l, net.Nodes...)
		net.SetFault(func(context.Context, *storetest.Node, *storetest.Node, *storepb.Request) error {
			return storeerr.ErrNotSent
		})
		resp := first.put(t.Context(), write(2))
		storetest.Equal(t, "whether it surely failed", !resp.OK() && !resp.Uncertain, true)
		first.Crash()
		wantValues(t, newHolder(first.Node, l), "k@1")
	})
}

func TestCrashDoesNotBringAStagedWritePastAFence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, first, otherHolder := holders(t, 0)
		l := first.copy.Layout()
		staged := storetest.Must(first.copy.Stage(first.copy.HoldingAt("k").Term, storetest.Records(1, "k")))
		storetest.Check(t, staged.Sync())
		time.Sleep(time.Second) // so that the promised term is the later
		storetest.Must(first.copy.Prepare(storetest.Fence(storetest.Holding(keyspace.Everything, otherHolder.Node))))
		first.Crash()
		wantValues(t, newHolder(first.Node, l))
	})
}

func TestWriteThatOutlastsAFenceSurvivesACrash(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, first, otherHolder := holders(t, 0)
		l := first.copy.Layout()
		staged := storetest.Must(first.copy.Stage(first.copy.HoldingAt("k").Term, storetest.Records(1, "k")))
		storetest.Check(t, staged.Sync())
		time.Sleep(time.Second) // so that the promised term is the later
		fence := storetest.Fence(storetest.Holding(keyspace.Everything, otherHolder.Node))
		storetest.Must(first.copy.Prepare(fence))
		storetest.Check(t, first.copy.Release(rules.Release{Driver: fence.Driver, Promise: fence.Promise}))
		storetest.Check(t, staged.Store(nil))
		first.Crash()
		wantValues(t, newHolder(first.Node, l), "k@1")
	})
}

func TestMovesInOneGroupLeaveOnlyTheStoredPlaceToDelete(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, first, _ := holders(t, 1)
		net.SetFault(func(ctx context.Context, _, _ *storetest.Node, _ *storepb.Request) error {
			return first.Life.Sleep(ctx, 100*time.Millisecond)
		})
		place := func(id uint64) []byte { return point.Append(nil, []float64{float64(id)}) }
		task.InParallel([]uint64{1, 2, 3, 4}, func(id uint64) *storepb.Response {
			time.Sleep(time.Duration(id))
			w := write(id)
			w.Points, w.Records[0].Point = true, place(id)
			return first.put(t.Context(), w) // which fails in the end, for want of an index
		})
		stored := storetest.Must(first.copy.Records().Get([]byte("k")))
		storetest.Equal(t, "the stale places", stored.StalePoints, [][]byte{place(1)})
	})
}

func TestFailedConditionIsConfirmedThoughItsGroupStoresOtherKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net := storetest.NewWithReplicas(t, 2)
		l := storetest.Must(layout.First(net.Space, "c", new(storepb.Schema)))
		storetest.Hold(l, net.Nodes...)
		first := newHolder(net.Nodes[0], l)
		newHolder(net.Nodes[1], l)
		net.SetFault(func(ctx context.Context, _, _ *storetest.Node, req *storepb.Request) error {
			if req.Confirm != nil {
				return storeerr.ErrNotSent
			}
			return first.Life.Sleep(ctx, 10*time.Millisecond)
		})
		codes := task.InParallel([]uint64{1, 2, 3}, func(id uint64) storepb.Code {
			time.Sleep(time.Duration(id))
			w := &storepb.Write{Session: id, Id: 1, Records: storetest.Records(id, fmt.Sprint(id))}
			if id == 3 {
				w.IfRevision = []byte("none")
			}
			return first.put(t.Context(), w).Code
		})
		storetest.Equal(t, "the codes", codes, []storepb.Code{storepb.Code_OK, storepb.Code_OK, storepb.Code_BUSY})
	})
}
