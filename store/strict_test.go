package store_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
	"github.com/trans-net/transnet/store/internal/layout"
)

var ifAbsent = store.WriteOptions{IfAbsent: true}

func ifVersion(v store.Version) store.WriteOptions { return store.WriteOptions{IfVersion: v} }

// inStrictRing runs a test with the strict collection locks, and the nodes in order from its owner.
func inStrictRing(t *testing.T, size int, opts cluster.Options, test func(r ring, nodes []*cluster.Node)) {
	inRing(t, size, opts, func(r ring) {
		r.create(locks, store.Schema{Strict: true})
		r.settle()
		test(r, r.around(locks, "k"))
	})
}

func (r ring) create(name string, schema store.Schema) {
	r.Helper()
	_, err := r.any().CreateCollection(r.Context(), name, schema)
	r.must(err)
}

func (r ring) putIf(n *cluster.Node, value string, opts store.WriteOptions) (store.Version, error) {
	ack, err := put(r.T, n, locks, "k", value, opts)
	return ack.Version, err
}

func (r ring) wantUnmet(_ store.Version, err error) {
	r.Helper()
	if !errors.Is(err, store.ErrConditionFailed) || errors.Is(err, store.ErrUncertain) {
		r.Fatalf("got the error %v, want only that the condition failed", err)
	}
}

func TestConditionsAndVersions(t *testing.T) {
	opts := cluster.Options{Configure: func(cfg *store.Config) { cfg.SetTombstoneGrace(shortGrace) }}
	inStrictRing(t, 4, opts, func(r ring, nodes []*cluster.Node) {
		n := nodes[3]
		var versions []store.Version
		win := func(value string, opts store.WriteOptions) store.Version {
			r.Helper()
			version, err := r.putIf(n, value, opts)
			r.must(err)
			if got, err := n.Process().Get(r.Context(), locks, []byte("k"), store.ReadOptions{}); got.Version != version {
				r.Fatalf("the put gave the version %s, and a get %s, %v", version, got.Version, err)
			}
			versions = append(versions, version)
			return version
		}
		first := win("1", ifAbsent)
		r.wantUnmet(r.putIf(n, "no", ifAbsent))
		second := win("2", ifVersion(first))
		r.wantUnmet(r.putIf(n, "no", ifVersion(first)))
		_, err := n.Process().Delete(r.Context(), locks, []byte("k"), ifVersion(first))
		r.wantUnmet("", err)
		r.wantValue(n, locks, "k", "2")
		_, err = n.Process().Delete(r.Context(), locks, []byte("k"), ifVersion(second))
		r.must(err)
		r.wantUnmet(r.putIf(n, "no", ifVersion(second)))

		lease := win("3", store.WriteOptions{IfAbsent: true, TTL: time.Second})
		time.Sleep(2 * time.Second)
		r.wantUnmet(r.putIf(n, "no", ifVersion(lease)))
		r.await(10*time.Minute, func() error {
			if stored := nodes[0].Process().Stored(locks, "k"); stored != nil {
				return fmt.Errorf("%v has not been purged", stored)
			}
			return nil
		})
		nodes[0].Crash()
		nodes[1].SkewClock(-24 * time.Hour)
		win("4", ifAbsent)
		if !slices.IsSorted(versions) || len(slices.Compact(slices.Clone(versions))) != len(versions) {
			r.Fatalf("the versions do not rise: %v", versions)
		}
	})
}

func TestBadConditionsChangeNothing(t *testing.T) {
	inStrictRing(t, 3, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
		p, good := r.any(), store.Version(strings.Repeat("0", 32))
		r.create("presence", store.Schema{Available: true})
		r.put(nodes[0], "presence", "k", "v")
		two := []store.Record{{Key: []byte("a")}, {Key: []byte("b")}}
		second := func(_ any, err error) error { return err }
		for name, err := range map[string]error{
			"an available collection": second(put(r.T, nodes[0], "presence", "k", "no", ifAbsent)),
			"four copies":             second(p.CreateCollection(r.Context(), "new", store.Schema{Copies: 4})),
			"a short version":         second(r.putIf(nodes[0], "no", ifVersion("12"))),
			"no number":               second(r.putIf(nodes[0], "no", ifVersion(good[1:]+"x"))),
			"both":                    second(r.putIf(nodes[0], "no", store.WriteOptions{IfAbsent: true, IfVersion: good})),
			"a batch":                 second(p.Put(r.Context(), locks, two, ifAbsent)),
			"deleting if absent":      second(p.Delete(r.Context(), locks, []byte("k"), ifAbsent)),
			"a span":                  second(p.DeleteSpan(r.Context(), locks, store.Span{From: []byte("a")}, ifVersion(good))),
			"both kinds":              second(p.CreateCollection(r.Context(), "new", store.Schema{Strict: true, Available: true})),
		} {
			if !errors.Is(err, store.ErrInvalid) {
				t.Errorf("%s gave %v", name, err)
			}
		}
		r.wantValue(nodes[0], "presence", "k", "v")
		r.wantAll(nodes[0], locks, nil)
		r.wantError(second(p.Collection(r.Context(), "new")), store.ErrUnknownCollection)
		r.wantError(second(p.CreateCollection(r.Context(), locks, store.Schema{Available: true})), store.ErrExists)
		r.create(locks, store.Schema{Strict: true})
	})
}

func TestOnlyTheMajorityOfAPartitionGoesOn(t *testing.T) {
	inStrictRing(t, 5, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
		first := r.put(nodes[3], locks, "k", "1").Version
		r.wantValue(nodes[0], locks, "k", "1")
		r.split([]*cluster.Node{nodes[0], nodes[3]})
		start := time.Now()
		_, err := r.putIf(nodes[1], "2", ifVersion(first))
		if r.must(err); time.Since(start) > 10*time.Second {
			r.Errorf("the majority took %v", time.Since(start))
		}
		_, err = r.putIf(nodes[3], "no", ifVersion(first))
		r.wantError(err, store.ErrIncomplete)
		_, err = r.get(nodes[0], locks, "k")
		r.wantError(err, store.ErrIncomplete)

		r.Cut(nil)
		r.await(time.Minute, r.OneRing)
		r.wantValue(nodes[3], locks, "k", "2")
		r.wantCopies(1)
	})
}

func TestStrictRepairDoesNotWait(t *testing.T) {
	opts := cluster.Options{Configure: func(cfg *store.Config) { cfg.RepairAfter = time.Hour }}
	inStrictRing(t, 5, opts, func(r ring, nodes []*cluster.Node) {
		r.put(nodes[0], locks, "k", "v")
		for _, n := range nodes[:3] {
			n.Crash()
			time.Sleep(10 * time.Second)
		}
		r.wantValue(nodes[4], locks, "k", "v")
	})
}

func TestAcceptLossIsTheOneOverride(t *testing.T) {
	inStrictRing(t, 5, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
		before := r.put(nodes[4], locks, "k", "kept").Version
		nodes[0].Crash()
		nodes[1].Crash()
		nodes[1].Restore(cluster.Backup{})
		r.must(nodes[1].Start(nil))
		time.Sleep(time.Minute)
		_, err := r.putIf(nodes[4], "no", store.WriteOptions{MinCopies: 1})
		if r.wantError(err, store.ErrIncomplete); !strings.Contains(err.Error(), nodes[0].String()) {
			r.Errorf("the error does not name the node to bring back: %v", err)
		}
		if status := nodes[2].Process().Status(); status.Incomplete == 0 {
			r.Errorf("the last holder looks well: %+v", status)
		}

		losses, err := nodes[4].Process().AcceptLoss(r.Context())
		want := store.Loss{Collection: locks, Awaited: []overlay.ID{nodes[0].ID}, Records: 1, DiskLost: true}
		losses = slices.DeleteFunc(losses, func(l store.Loss) bool { return l.Collection == "" }) // the catalog's
		if err != nil || fmt.Sprint(losses) != fmt.Sprint([]store.Loss{want}) {
			r.Fatalf("accepted %+v, %v", losses, err)
		}
		after, err := r.putIf(nodes[4], "next", ifVersion(before))
		if err != nil || after <= before {
			r.Fatalf("the version %s follows %s: %v", after, before, err)
		}
	})
}

func TestHoldersThatWereGivenUpOnSetTheirKeysAside(t *testing.T) {
	for _, apart := range []time.Duration{0, time.Minute} {
		inStrictRing(t, 6, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
			r.put(nodes[5], locks, "k", "lost")
			for _, n := range nodes[:3] {
				n.Crash()
			}
			time.Sleep(20 * time.Second)
			_, err := nodes[5].Process().AcceptLoss(r.Context())
			r.must(err)
			r.put(nodes[5], locks, "since", "kept")
			r.split(nodes[:3])
			for _, n := range nodes[:3] {
				r.must(n.Start(nil))
			}
			time.Sleep(apart) // in which they go on with the old history
			r.Cut(nil)
			r.await(10*time.Minute, r.OneRing)
			r.wantCopies(1)
			r.wantAll(nodes[5], locks, map[string]string{"since": "kept"})
			if aside, err := collect(nodes[0].Process().SetAside(locks)); err != nil || len(aside) != 1 {
				r.Fatalf("the old owner has set aside %v, %v", aside, err)
			}
		})
	}
}

// This is the limit that docs/concepts/guarantees.md states: nobody is left to know of what the disk has forgotten.
func TestUndetectedRollbackCanForkAStrictCollection(t *testing.T) {
	inStrictRing(t, 5, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
		r.put(nodes[0], locks, "k", "old")
		r.wantCopies(1)
		backup := nodes[1].BackUp()
		nodes[2].Crash()
		r.put(nodes[0], locks, "k", "new")
		time.Sleep(time.Second) // until no copy of it is on its way
		for _, n := range r.Nodes() {
			n.Crash()
		}
		nodes[1].Restore(backup)
		r.must(errors.Join(nodes[1].Start(nil), nodes[2].Start(nil)))
		time.Sleep(30 * time.Second)
		r.wantValue(nodes[1], locks, "k", "old")
	})
}

func TestRetriesStayCertainUnderContention(t *testing.T) {
	inStrictRing(t, 4, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
		r.put(nodes[3], locks, "k", "0")
		lostWrites := func(req *storepb.Request) bool { return req.Write != nil }
		r.SetWeather(cluster.Weather{MaxDelay: 2 * time.Millisecond, Loss: 0.1, Lose: lostWrites})
		const clients, steps = 40, 5
		var raising sync.WaitGroup
		for i := range clients {
			raising.Go(func() {
				for won := 0; won < steps && !r.Failed(); {
					if r.raise(nodes[i%len(nodes)]) {
						won++
					}
				}
			})
		}
		raising.Wait()
		r.wantValue(nodes[0], locks, "k", fmt.Sprint(clients*steps))
	})
}

// raise reports whether it has added one to the counter.
func (r ring) raise(n *cluster.Node) bool {
	seen, err := n.Process().Get(r.Context(), locks, []byte("k"), store.ReadOptions{})
	if err == nil {
		count, _ := strconv.Atoi(string(seen.Value))
		_, err = r.putIf(n, fmt.Sprint(count+1), ifVersion(seen.Version))
	}
	if err != nil && !errors.Is(err, store.ErrConditionFailed) {
		r.Error(err)
	}
	return err == nil
}

// sendToOwner hands the owner one attempt of a write to the key k.
func (r ring) sendToOwner(owner *cluster.Node, w *storepb.Write) *storepb.Response {
	w.Records = []*storepb.Record{{Key: []byte("k"), Value: []byte("late")}}
	return owner.Process().Handle(r.Context(), "x", &storepb.Request{Collection: owner.Process().ID(locks), Write: w})
}

func TestRetryIsRecognisedAfterManyWritesAndBeforeItsCondition(t *testing.T) {
	inStrictRing(t, 3, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
		first := r.sendToOwner(nodes[0], &storepb.Write{Session: 7, Id: 1, IfAbsent: true})
		for i := range 1000 {
			r.put(nodes[i%3], locks, "k", "later")
		}
		nodes[0].Crash()
		r.wantValue(nodes[1], locks, "k", "later")
		retry := r.sendToOwner(nodes[1], &storepb.Write{Session: 7, Id: 1, IfAbsent: true, Retry: true})
		if !retry.OK() || len(first.Written.GetRevision()) == 0 || !slices.Equal(retry.Written.GetRevision(), first.Written.GetRevision()) {
			r.Fatalf("the first attempt gave %v, and the retry %v", first, retry)
		}
		r.wantValue(nodes[1], locks, "k", "later")
	})
}

func TestFirstAttemptThatArrivesAfterAFailedRetryDoesNothing(t *testing.T) {
	inStrictRing(t, 3, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
		version := r.put(nodes[0], locks, "k", "held").Version
		retry := r.sendToOwner(nodes[0], &storepb.Write{Session: 7, Id: 1, IfAbsent: true, Retry: true})
		_, err := nodes[0].Process().Delete(r.Context(), locks, []byte("k"), ifVersion(version))
		r.must(err)
		first := r.sendToOwner(nodes[0], &storepb.Write{Session: 7, Id: 1, IfAbsent: true})
		if retry.Code != storepb.Code_CONDITION_FAILED || first.Code != storepb.Code_CONDITION_FAILED {
			r.Fatalf("the retry gave %v, and the first attempt %v", retry, first)
		}
		r.wantAbsent(nodes[0], locks, "k")
	})
}

func TestUncertainWriteThatAReadWasWithoutStaysOut(t *testing.T) {
	inStrictRing(t, 3, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
		r.put(nodes[0], locks, "k", "old")
		// The owner alone has the write, and keeps it through a crash.
		r.split(nodes[:1])
		ctx, cancel := context.WithTimeout(r.Context(), 50*time.Millisecond)
		defer cancel()
		_, err := nodes[0].Process().Put(ctx, locks, []store.Record{{Key: []byte("k"), Value: []byte("doubt")}}, store.WriteOptions{})
		r.wantError(err, store.ErrUncertain)
		nodes[0].Crash()
		r.wantValue(nodes[1], locks, "k", "old")
		r.must(nodes[0].Start(nil))
		if copies := r.copiesOf(locks, "k", "doubt"); copies != 1 {
			r.Fatalf("the write has %d copies", copies)
		}
		r.Cut(nil)
		r.wantCopies(1)
		if copies := r.copiesOf(locks, "k", "old"); copies != store.Copies {
			r.Fatalf("the value that was read has %d copies", copies)
		}
	})
}

func TestExpiryThatWasSeenOutlastsASlowerClock(t *testing.T) {
	inStrictRing(t, 3, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
		_, err := r.putIf(nodes[0], "lease", store.WriteOptions{TTL: 100 * time.Millisecond})
		r.must(err)
		time.Sleep(200 * time.Millisecond)
		r.wantAbsent(nodes[0], locks, "k")
		nodes[0].Crash()
		for _, n := range nodes[1:] {
			n.SkewClock(-time.Hour)
		}
		r.wantAbsent(nodes[1], locks, "k")
	})
}

func TestStrictReadsShareConfirmations(t *testing.T) {
	inStrictRing(t, 3, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
		r.put(nodes[0], locks, "k", "v")
		var confirms atomic.Int64
		r.SetWeather(cluster.Weather{MaxDelay: 10 * time.Millisecond, Watch: func(_ *cluster.Node, req *storepb.Request, _ int) {
			if req.Confirm != nil {
				confirms.Add(1)
			}
		}})
		var reading sync.WaitGroup
		for range 100 {
			reading.Go(func() { r.wantValue(nodes[0], locks, "k", "v") })
		}
		reading.Wait()
		if sent := confirms.Load(); sent < 1 || sent > 4 {
			r.Fatalf("100 reads at once took %d confirmations", sent)
		}
	})
}

func TestStrictCollectionMovesWhole(t *testing.T) {
	inStrictRing(t, 6, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
		data := map[string]string{}
		for i := range 3000 {
			data[fmt.Sprintf("%04d", i)] = strings.Repeat("v", 1000)
		}
		r.load(locks, data)
		deleted, err := r.any().DeleteSpan(r.Context(), locks, store.Span{Prefix: []byte("1")}, store.WriteOptions{})
		if err != nil || deleted != 1000 {
			r.Fatalf("deleted %d keys: %v", deleted, err)
		}
		for i := range 1000 {
			delete(data, fmt.Sprint(1000+i))
		}
		pieces := []layout.Piece{{Position: nodes[3].Position}, {From: "2", Position: nodes[5].Position}}
		r.must(r.any().ImposeLayout(r.Context(), locks, false, pieces))
		r.must(r.any().Rebalance(r.Context(), locks))
		r.wantCopies(len(data))
		r.wantAll(nodes[1], locks, data)
	})
}

func TestCreationWhoseOutcomeWasUnknownMakesOneCollection(t *testing.T) {
	inRing(t, 3, cluster.Options{}, func(r ring) {
		nodes := r.around(locks, "k")
		var lost atomic.Int64
		// Each message is shown twice: the request goes through, and its response does not.
		seen := sync.Map{}
		r.SetWeather(cluster.Weather{Loss: 1, Lose: func(req *storepb.Request) bool {
			_, isResponse := seen.LoadOrStore(req, true)
			return req.Replicate != nil && isResponse && lost.Add(1) <= 6
		}})
		r.create(locks, store.Schema{Strict: true})
		_, err := r.putIf(nodes[1], "held", ifAbsent)
		r.must(err)
		time.Sleep(time.Minute)
		r.wantCollections(nodes[2], locks)
		r.wantUnmet(r.putIf(nodes[2], "no", ifAbsent))
	})
}

func TestWriteStillOnItsWayIsCalledOffByTheNextRead(t *testing.T) {
	inStrictRing(t, 4, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
		caller := nodes[3]
		r.wantAbsent(caller, locks, "k")
		r.Cut(func(from, to *cluster.Node) bool { return from == caller && to == nodes[0] })
		ctx, cancel := context.WithTimeout(r.Context(), 100*time.Millisecond)
		defer cancel()
		_, err := caller.Process().Put(ctx, locks, []store.Record{{Key: []byte("k"), Value: []byte("late")}}, ifAbsent)
		r.wantError(err, store.ErrUncertain)
		r.wantAbsent(caller, locks, "k") // by way of a neighbour
		r.Cut(nil)
		time.Sleep(time.Second)
		r.wantAbsent(nodes[1], locks, "k")
	})
}

func TestExpiredKeysCostNoHandOver(t *testing.T) {
	for name, passOver := range map[string]func(ring){
		"in reverse": func(r ring) {
			found, err := collect(r.any().Range(r.Context(), locks, store.Span{}, store.ReadOptions{Reverse: true}))
			if len(found) > 0 || err != nil {
				r.Fatalf("found %q, %v", keysOf(found), err)
			}
		},
		"in a span delete": func(r ring) {
			if count, err := r.any().DeleteSpan(r.Context(), locks, store.Span{From: []byte("a")}, store.WriteOptions{}); count > 0 || err != nil {
				r.Fatalf("deleted %d, %v", count, err)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			inStrictRing(t, 3, cluster.Options{}, func(r ring, nodes []*cluster.Node) {
				for _, key := range []string{"a", "b"} {
					_, err := put(r.T, nodes[0], locks, key, "lease", store.WriteOptions{TTL: 50 * time.Millisecond})
					r.must(err)
				}
				time.Sleep(100 * time.Millisecond)
				term := nodes[0].Process().Stored(locks, "a").Term
				passOver(r)
				for _, n := range nodes {
					if stored := n.Process().Stored(locks, "a"); !stored.Deleted || stored.Term != term {
						r.Fatalf("%v has %v, want a tombstone of the term %d", n, stored, term)
					}
				}
			})
		})
	}
}
