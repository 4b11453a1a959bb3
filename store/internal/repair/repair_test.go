package repair_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/repair"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/storetest"
)

// pair returns two nodes that serve exchanges and audits, and a collection's layout.
func pair(t *testing.T) (a, b *storetest.Node, l *layout.Layout) {
	nodes := storetest.NewWithReplicas(t, 2).Nodes
	for _, n := range nodes {
		n.Handler = func(_ context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response {
			switch {
			case req.Compare != nil:
				return repair.ServeCompare(c, req)
			case req.Fetch != nil:
				return repair.ServeFetch(c, req)
			case req.Merge != nil:
				return repair.ServeMerge(c, req)
			case req.Trim != nil:
				return repair.ServeTrim(c, req)
			}
			return antiEntropy(n).ServeAudit(req.Audit, func(overlay.ID) bool { return false })
		}
	}
	return nodes[0], nodes[1], storetest.Plain(nodes[0])
}

func antiEntropy(n *storetest.Node) *repair.AntiEntropy {
	return repair.NewAntiEntropy(n.ID, n.Clock, n.Caller, n.Replica)
}

func repaired(n *storetest.Node) int64 {
	var status storepb.Status
	n.Replica.Storage.Describe(&status)
	return status.RepairedRecords
}

func TestExchangeMakesRandomTablesEqual(t *testing.T) {
	for seed := range uint64(10) {
		synctest.Test(t, func(t *testing.T) {
			a, b, l := pair(t)
			random := rand.New(rand.NewPCG(seed, 1))
			var want []string
			var tables [2][]*storepb.Record
			differing, rarity := 0, 1+random.IntN(20)
			for i := range 1 + random.IntN(1000) {
				key := fmt.Sprintf("%04d", i)
				clocks := [2]uint64{2, 2}
				if random.IntN(rarity) == 0 {
					clocks[random.IntN(2)] = []uint64{0, 1, 3}[random.IntN(3)] // 0 for none
					differing++
				}
				for side, clock := range clocks {
					if clock > 0 {
						tables[side] = append(tables[side], storetest.Records(clock, key)...)
					}
				}
				want = append(want, fmt.Sprintf("%s@%d", key, max(clocks[0], clocks[1])))
			}
			storetest.Check(t, errors.Join(a.Copy(l).Repair(tables[0], false, replica.Copying{}), b.Copy(l).Repair(tables[1], false, replica.Copying{})))

			before := repaired(a) + repaired(b)
			for _, pull := range []bool{true, false} {
				x := repair.Exchange{Caller: a.Caller, Copy: a.Copy(l), Peer: b.ID, Pull: pull, Push: !pull}
				storetest.Check(t, x.Run(t.Context(), keyspace.Everything))
			}
			moved := int(repaired(a) + repaired(b) - before)
			storetest.Equal(t, fmt.Sprint("seed ", seed, ": here"), storetest.Values(a.Copy(l)), want)
			storetest.Equal(t, fmt.Sprint("seed ", seed, ": there"), storetest.Values(b.Copy(l)), want)
			storetest.Equal(t, fmt.Sprint("seed ", seed, ": moved"), moved, differing)
		})
	}
}

func TestExactExchangeLowersAndTrimsAndSetsAsideWhatLost(t *testing.T) {
	for _, pull := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			returning, current, l := pair(t)
			lost := slices.Concat(storetest.Records(9, "ahead", "alone"), storetest.Records(1, "same"))
			lost[0].Term = 7
			kept := storetest.Records(1, "ahead", "new", "same")
			storetest.Check(t, errors.Join(
				returning.Copy(l).Repair(lost, false, replica.Copying{}), current.Copy(l).Repair(kept, false, replica.Copying{})))
			x := repair.Exchange{Caller: current.Caller, Copy: current.Copy(l), Peer: returning.ID, Push: true}
			if pull {
				x = repair.Exchange{Caller: returning.Caller, Copy: returning.Copy(l), Peer: current.ID, Pull: true}
			}
			x.Exact, x.SetAside = true, true
			storetest.Check(t, x.Run(t.Context(), keyspace.Everything))

			want := []string{"ahead@1", "new@1", "same@1"}
			storetest.Equal(t, "on the current node", storetest.Values(current.Copy(l)), want)
			storetest.Equal(t, "on the other", storetest.Values(returning.Copy(l)), want)
			var aside []string
			for _, cause := range []disk.Cause{disk.Overruled, disk.Purged} {
				storetest.Check(t, returning.Replica.EachSetAside(l.ID, cause, func(r *storepb.Record) bool {
					aside = append(aside, string(r.Value))
					return true
				}))
			}
			storetest.Equal(t, "set aside", aside, []string{"ahead@9", "alone@9"})
		})
	}
}

func TestAuditSpreadsAWriteAndDisputesDifferingAssignments(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b, l := pair(t)
		h := storetest.Hold(l, a, b)
		storetest.Check(t, a.Copy(l).Write(h.Term, storetest.Records(1, "k")))
		antiEntropy(a).Audit(t.Context())
		storetest.Equal(t, "the other holder's values", storetest.Values(b.Copy(l)), []string{"k@1"})
		storetest.Equal(t, "the disputes", a.Replica.Needs.All(), map[uint64]replica.Need{})

		storetest.Hold(l, b)
		antiEntropy(a).Audit(t.Context())
		storetest.Equal(t, "the disputes", a.Replica.Needs.All(), map[uint64]replica.Need{h.Term: replica.Disputed})
	})
}

func TestAuditOfManyCollectionsLooksOnlyNearADifference(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const collections = 400
		a, b, l := pair(t)
		h := storetest.Hold(l, a, b)
		var last *layout.Layout
		for i := range collections {
			last = storetest.Layout(fmt.Sprint("c", i), 0, storepb.Schema_RECORDS, a.Position)
			time.Sleep(time.Millisecond) // for a term of its own
			storetest.Hold(last, a, b)
		}
		storetest.Check(t, a.Copy(l).Write(h.Term, storetest.Records(1, "k")))
		time.Sleep(time.Millisecond)
		missed := storetest.Hold(last, b)
		var compared atomic.Int32
		serve := b.Handler
		b.Handler = func(ctx context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response {
			if req.Compare != nil {
				compared.Add(1)
			}
			return serve(ctx, c, req)
		}
		antiEntropy(a).Audit(t.Context())
		storetest.Equal(t, "the other holder's values", storetest.Values(b.Copy(l)), []string{"k@1"})
		disputed := a.Replica.Needs.All()
		if disputed[a.Copy(last).HoldingAt(missed.From).Term] == 0 || len(disputed)+int(compared.Load()) > collections/8 {
			t.Errorf("%d terms are disputed, and %d intervals were compared", len(disputed), compared.Load())
		}
	})
}
