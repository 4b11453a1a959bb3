package store_test

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

// trafficDuring returns the bytes that stores exchange while wait runs.
func (r ring) trafficDuring(wait func()) int64 {
	var total atomic.Int64
	r.SetWeather(cluster.Weather{Watch: func(_ *cluster.Node, _ *storepb.Request, bytes int) { total.Add(int64(bytes)) }})
	wait()
	r.SetWeather(cluster.Weather{})
	return total.Load()
}

func TestRepairNeedsNoReadsAndFollowsTheDifferences(t *testing.T) {
	inRing(t, 3, cluster.Options{Volatile: true}, func(r ring) {
		const count = 30_000
		data := r.spread("c", count)
		stored := r.any().Status().Bytes
		r.wantCopies(count)
		for i := range 3 {
			key := r.spreadKey(1000+9000*i, count)
			r.must(r.around("c", key)[1+i%2].Process().Forget("c", key))
			traffic := r.trafficDuring(func() {
				r.await(30*time.Second, func() error {
					if copies := r.copiesOf("c", key, data[key]); copies != 3 {
						return fmt.Errorf("%d copies", copies)
					}
					return nil
				})
			})
			if traffic > stored/20 {
				r.Errorf("one record of %d bytes in all took %d bytes to repair", stored, traffic)
			}
		}
		var repaired int64
		for _, n := range r.Nodes() {
			repaired += n.Process().Status().RepairedRecords
		}
		if repaired != 3 {
			r.Errorf("the nodes count %d repaired records, want 3", repaired)
		}
	})
}

func TestIdleTrafficDoesNotGrowWithKeys(t *testing.T) {
	inRing(t, 5, cluster.Options{Volatile: true}, func(r ring) {
		idle := func() int64 {
			time.Sleep(time.Minute)
			return r.trafficDuring(func() { time.Sleep(2 * time.Minute) })
		}
		r.spread("c", 20)
		empty := idle()
		r.spread("c", 20_000)
		if loaded := idle(); loaded > empty*5/4 {
			r.Fatalf("idle stores sent %d bytes with 20 keys and %d with 20,000", empty, loaded)
		}
	})
}

func TestDeletedKeyStaysDeleted(t *testing.T) {
	const grace = time.Minute
	opts := cluster.Options{Configure: func(cfg *store.Config) { cfg.SetTombstoneGrace(grace) }}
	for name, away := range map[string]time.Duration{"by its tombstone": 0, "after the purge": 4 * grace} {
		for missing := range 3 {
			t.Run(fmt.Sprintf("%s, missed by holder %d", name, missing), func(t *testing.T) {
				inRing(t, 5, opts, func(r ring) {
					r.load("c", map[string]string{"deleted": "v", "kept": "v"})
					nodes := r.around("c", "deleted")
					absent := nodes[missing]
					absent.Crash()
					r.del(nodes[4], "c", "deleted")
					r.settle()
					time.Sleep(away)
					if purged := nodes[3].Process().Stored("c", "deleted") == nil; purged != (away > 0) {
						r.Fatalf("after %v, purged is %v", away, purged)
					}

					r.must(absent.Start(nil))
					r.wantCopies(1)
					r.wantAll(absent, "c", map[string]string{"kept": "v"})
					aside, err := collect(absent.Process().SetAside("c"))
					if err != nil || len(aside) > 0 {
						r.Fatalf("set aside %q, %v", keysOf(aside), err)
					}
				})
			})
		}
	}
}

func TestTombstonesGoWithinMinutesThoughAHolderIsAway(t *testing.T) {
	inRing(t, 3, cluster.Options{}, func(r ring) {
		r.put(r.Nodes()[0], "c", "k", "v")
		r.wantCopies(1)
		nodes := r.around("c", "k")
		nodes[2].Crash()
		r.del(nodes[0], "c", "k")
		time.Sleep(time.Minute)
		if nodes[0].Process().Stored("c", "k") == nil {
			r.Fatal("the tombstone is gone before a retry would have ended")
		}
		time.Sleep(90 * time.Second)
		if nodes[0].Process().Stored("c", "k") != nil || nodes[1].Process().Stored("c", "k") != nil {
			r.Fatal("the tombstone is still there")
		}
		nodes[0].Crash()
		r.must(nodes[2].Start(nil))
		r.wantAbsent(nodes[2], "c", "k")
	})
}

func TestRetryFromBeforeAPurgeIsRefused(t *testing.T) {
	inRing(t, 3, cluster.Options{}, func(r ring) {
		r.put(r.Nodes()[0], "c", "other", "v")
		owner, since := r.around("c", "k")[0], uint64(time.Now().UnixNano())
		send := func() *storepb.Response {
			write := &storepb.Write{Session: 1, Id: 1, Since: since, Records: []*storepb.Record{{Key: []byte("k")}}}
			return owner.Process().Handle(r.Context(), "x", &storepb.Request{Collection: r.any().ID("c"), Write: write})
		}
		first := send()
		r.del(owner, "c", "k")
		time.Sleep(3 * time.Minute)
		if late := send(); !first.OK() || late.Code != storepb.Code_MISTIMED {
			r.Fatalf("the write got %v, and its late copy %v", first, late)
		}
		r.wantAbsent(owner, "c", "k")
	})
}

func TestExpiry(t *testing.T) {
	inRing(t, 3, cluster.Options{}, func(r ring) {
		n := r.Nodes()[0]
		r.put(n, "c", "lasting", "v")
		_, err := put(r.T, n, "c", "brief", "a value that takes room", store.WriteOptions{TTL: time.Minute})
		r.must(err)
		record, err := n.Process().Get(r.Context(), "c", []byte("brief"), store.ReadOptions{})
		if left := time.Until(record.Expires); err != nil || left.Round(time.Second) != time.Minute {
			r.Fatalf("expires in %v, %v", left, err)
		}
		before := n.Process().Status()

		time.Sleep(61 * time.Second)
		r.wantAbsent(n, "c", "brief")
		r.wantAll(n, "c", map[string]string{"lasting": "v"})
		time.Sleep(time.Minute)
		if after := n.Process().Status(); after.Records != 1 || after.Tombstones != 1 || after.Bytes >= before.Bytes || after.RepairedRecords > before.RepairedRecords {
			r.Fatalf("before the deadline %+v, and after it %+v", before, after)
		}
	})
}
