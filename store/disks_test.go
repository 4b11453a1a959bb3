package store_test

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

// restartAndWait returns when an operator who goes by the node's readiness and status would move on to the next.
func (r ring) restartAndWait(n *cluster.Node) {
	r.Helper()
	r.must(n.Start(nil))
	r.await(time.Minute, r.OneRing)
	r.await(time.Minute, func() error {
		if status := n.Process().Status(); status.Backlog+status.Incomplete+status.ShortOfCopies > 0 {
			return fmt.Errorf("%+v", status)
		}
		return nil
	})
}

func TestWipingOneNodeAfterAnotherLosesNothing(t *testing.T) {
	waits := map[string]func(ring, *cluster.Node){
		"by status": ring.restartAndWait,
		"by readiness": func(r ring, n *cluster.Node) {
			r.must(n.Start(nil))
			r.await(time.Minute, r.OneRing)
			r.must(n.Process().WaitReady(r.Context()))
		},
	}
	for name, restart := range waits {
		t.Run(name, func(t *testing.T) {
			inRing(t, 3, cluster.Options{}, func(r ring) {
				data := r.spread("c", 1000)
				for i := range 30 {
					data[fmt.Sprint(i)] = strings.Repeat("x", 500<<10)
				}
				r.load("c", data)
				r.SetWeather(cluster.Weather{MaxDelay: 400 * time.Millisecond}) // so a refill takes over 10 s
				for _, n := range r.Nodes() {
					n.Stop()
					n.Restore(cluster.Backup{})
					restart(r, n)
					if held := n.Process().Status().Records; held != int64(len(data)) {
						r.Fatalf("%v looks well with %d of %d records", n, held, len(data))
					}
				}
				r.wantAll(r.Nodes()[0], "c", data)
			})
		})
	}
}

func TestNodeThatLostItsDiskCountsAsAbsent(t *testing.T) {
	inRing(t, 3, cluster.Options{}, func(r ring) {
		r.put(r.Nodes()[0], "c", "k", "old")
		nodes := r.Nodes()
		nodes[0].Crash()
		r.put(nodes[1], "c", "k", "new")
		for _, n := range nodes[1:] {
			n.Crash()
			n.Restore(cluster.Backup{})
		}
		for _, n := range nodes {
			r.must(n.Start(nil))
		}
		r.settle()
		_, err := r.get(nodes[0], "c", "k")
		r.wantError(err, store.ErrIncomplete)

		losses, err := r.any().AcceptLoss(r.Context())
		if err != nil || len(losses) == 0 || !losses[0].DiskLost || len(losses[0].Awaited) > 0 {
			r.Fatalf("accepted %+v, %v", losses, err)
		}
		r.wantValue(nodes[1], "c", "k", "old")
	})
}

func TestDamageCostsOneCopy(t *testing.T) {
	for name, c := range map[string]struct {
		file   string
		remove bool
	}{
		"a bit of a table":    {"*.sst", false},
		"a table":             {"*.sst", true},
		"a bit of a manifest": {"MANIFEST-*", false},
		"the manifest":        {"MANIFEST-*", true},
		"its name":            {"marker.manifest.*", true},
	} {
		t.Run(name, func(t *testing.T) {
			inRing(t, 3, cluster.Options{}, func(r ring) {
				data, n := r.spread("c", 3000), r.Nodes()[0]
				n.Stop()
				r.must(n.Damage(c.file, 0.9, c.remove))
				r.restartAndWait(n)
				if status := n.Process().Status(); status.Damaged == "" || status.Records != int64(len(data)) {
					r.Fatalf("%+v", status)
				}
				r.wantAll(n, "c", data)
			})
		})
	}
}

func TestLastCopyIsSalvaged(t *testing.T) {
	inRing(t, 1, cluster.Options{}, func(r ring) {
		data, n := r.spread("c", 10_000), r.Nodes()[0]
		deleted := r.spreadKey(1, 10_000)
		r.del(n, "c", deleted)
		n.Stop()
		r.restartAndWait(n) // which drops the old logs, from which the damaged block might be salvaged too
		n.Stop()
		r.must(n.Damage("*.sst", 0.2, false)) // the first table, which has the records
		r.must(n.Start(nil))
		r.must(n.Process().WaitReady(r.Context()))
		_, err := r.get(n, "c", "0")
		r.wantError(err, store.ErrIncomplete)

		_, err = n.Process().AcceptLoss(r.Context())
		r.must(err)
		left, err := collect(n.Process().Range(r.Context(), "c", store.Span{}, store.ReadOptions{}))
		if err != nil || len(left) < len(data)*9/10 || len(left) >= len(data)-1 {
			r.Fatalf("all but one block of %d records should be left, and %d are: %v", len(data), len(left), err)
		}
		for _, record := range left {
			if key := string(record.Key); key == deleted || data[key] != string(record.Value) {
				r.Fatalf("%s came back as %q", key, record.Value)
			}
		}
	})
}

func TestDamageIsFoundThoughNobodyReads(t *testing.T) {
	inRing(t, 3, cluster.Options{}, func(r ring) {
		data, n := r.spread("c", 3000), r.Nodes()[0]
		n.Stop()
		r.restartAndWait(n)
		r.must(n.Damage("*.sst", 0.1, false))
		r.await(2*time.Minute, func() error {
			if status := n.Process().Status(); status.Damaged == "" {
				return fmt.Errorf("%+v", status)
			}
			return nil
		})
		r.wantCopies(len(data))
	})
}

func TestOnlyLastingReadErrorsCountAsDamage(t *testing.T) {
	inRing(t, 1, cluster.Options{}, func(r ring) {
		data, n := r.spread("c", 100), r.Nodes()[0]
		n.Stop()
		r.restartAndWait(n)
		n.SetTrouble(&cluster.Trouble{Reads: true, Share: 1, Err: syscall.EIO})
		r.await(2*time.Minute, func() error {
			if n.Process().Fault() == nil {
				return errors.New("the error has not shown")
			}
			return nil
		})
		time.Sleep(20 * time.Second)
		n.SetTrouble(nil)
		r.settle()
		r.wantAll(n, "c", data)
	})
}

func TestRingGoesOnWithoutAFailingDisk(t *testing.T) {
	for _, errno := range []syscall.Errno{syscall.ENOSPC, syscall.EDQUOT, syscall.EROFS} {
		for _, size := range []int{1, 4} {
			t.Run(fmt.Sprint(errno, " in a ring of ", size), func(t *testing.T) {
				inRing(t, size, cluster.Options{}, func(r ring) {
					r.put(r.Nodes()[0], "c", "k", "old")
					n := r.around("c", "k")[0]
					n.SetTrouble(&cluster.Trouble{Writes: true, Share: 1, Err: errno})
					want := "old"
					if _, err := put(r.T, n, "c", "k", "new", store.WriteOptions{}); size == 1 {
						r.wantError(err, store.ErrUncertain)
					} else {
						want = "new"
						r.put(r.around("c", "k")[1], "c", "k", want)
					}
					time.Sleep(time.Second)
					if status := n.Process().Status(); !strings.Contains(status.Fault, errno.Error()) || status.Backlog == 0 ||
						status.Full != (errno != syscall.EROFS) {
						r.Fatalf("%+v", status)
					}
					if size > 1 {
						r.wantValue(n, "c", "k", want)
					}

					n.SetTrouble(nil)
					r.wantCopies(1)
					r.wantValue(n, "c", "k", want)
					if damaged := n.Process().Status().Damaged; damaged != "" {
						r.Fatalf("a sound database was moved to %s", damaged)
					}
				})
			})
		}
	}
}

func TestHandOversShareASmallNewcomersRoom(t *testing.T) {
	const limit = 1 << 20
	var newcomer bool
	opts := cluster.Options{Volatile: true, Configure: func(cfg *store.Config) {
		if newcomer {
			cfg.MaxStorage = limit
		}
	}}
	inRing(t, 2, opts, func(r ring) {
		data := map[string]string{"a": strings.Repeat("x", limit/5), "b": strings.Repeat("y", limit/5)}
		for i := range 12 {
			r.load(fmt.Sprint("c", i), data)
		}
		newcomer = true
		n := r.NewNode()
		r.must(n.Start(r.Nodes()[0]))
		for range 3000 {
			time.Sleep(10 * time.Millisecond)
			if held := n.Process().Status().Bytes; held > limit {
				r.Fatalf("it holds %d bytes, and its limit is %d", held, limit)
			}
		}
		if records := n.Process().Status().Records; records != 4 {
			r.Fatalf("it has room for two collections, and holds %d records", records)
		}
	})
}
