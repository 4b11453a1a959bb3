package store_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

func TestAckAgreesWithTheDisks(t *testing.T) {
	for size := 1; size <= 4; size++ {
		t.Run(fmt.Sprint(size, " nodes"), func(t *testing.T) {
			inRing(t, size, cluster.Options{}, func(r ring) {
				want := min(size, store.Copies)
				if ack := r.put(r.Nodes()[0], "c", "k", "v"); ack.Copies <= want/2 || r.copiesOf("c", "k", "v") < ack.Copies {
					r.Fatalf("acknowledged %d copies and made %d, want a majority of %d", ack.Copies, r.copiesOf("c", "k", "v"), want)
				}
				r.wantCopies(1)
				_, err := put(r.T, r.Nodes()[0], "c", "k", "three", store.WriteOptions{MinCopies: 3})
				if size < 3 {
					r.wantError(err, store.ErrTooFewCopies)
					want = 0
				}
				if got := r.copiesOf("c", "k", "three"); got != want {
					r.Fatalf("asking for three copies gave %v and made %d", err, got)
				}
			})
		})
	}
}

func TestLastNodeTakesWritesOnlyByChoice(t *testing.T) {
	for _, size := range []int{2, 3} {
		t.Run(fmt.Sprint("after deaths in a ring of ", size), func(t *testing.T) {
			inRing(t, size, cluster.Options{}, func(r ring) {
				r.put(r.Nodes()[0], "c", "k", "old")
				nodes := r.around("c", "k")
				for _, n := range nodes[1:] {
					n.Crash()
				}
				r.settle()
				_, err := put(r.T, nodes[0], "c", "k", "new", store.WriteOptions{MinCopies: 1})
				r.wantError(err, store.ErrIncomplete)
				for _, part := range []string{nodes[1].String(), "--stale", "accept-loss"} {
					if !strings.Contains(err.Error(), part) || errors.Is(err, store.ErrUncertain) {
						r.Fatalf("want a certain refusal that mentions %s, and got: %v", part, err)
					}
				}
				_, err = nodes[0].Process().AcceptLoss(r.Context())
				r.must(err)
				r.wantValue(nodes[0], "c", "k", "old")
				r.put(nodes[0], "c", "k", "accepted")
				r.put(nodes[0], "another", "k", "v")
			})
		})
	}
	for stopped := range 2 {
		t.Run(fmt.Sprint("after the clean stop of holder ", stopped, " of 2"), func(t *testing.T) {
			inRing(t, 2, cluster.Options{}, func(r ring) {
				r.put(r.Nodes()[0], "c", "k", "old")
				nodes := r.around("c", "k")
				nodes[stopped].Stop()
				last := nodes[1-stopped]
				r.wantValue(last, "c", "k", "old")
				_, err := put(r.T, last, "c", "k", "new", store.WriteOptions{})
				r.wantError(err, store.ErrTooFewCopies)
				if errors.Is(err, store.ErrUncertain) || last.Process().Status().ShortOfCopies == 0 {
					r.Fatalf("got %v, and the status %+v", err, last.Process().Status())
				}
				ack, err := put(r.T, last, "c", "k", "asked", store.WriteOptions{MinCopies: 1})
				if err != nil || ack.Copies != 1 {
					r.Fatalf("asking for one copy gave %v, %v", ack, err)
				}
				losses, err := last.Process().AcceptLoss(r.Context())
				if err != nil || len(losses) == 0 || !losses[0].LastCopy {
					r.Fatalf("accepted %+v, %v", losses, err)
				}
				r.put(last, "c", "k", "accepted")
				r.must(nodes[stopped].Start(nil))
				r.wantCopies(1)
				r.wantValue(nodes[stopped], "c", "k", "accepted")
			})
		})
	}
	t.Run("after leaves", func(t *testing.T) {
		inRing(t, 3, cluster.Options{}, func(r ring) {
			data := r.spread("c", 30)
			nodes := r.Nodes()
			for _, n := range nodes[1:] {
				r.must(n.Process().Leave(r.Context()))
				n.Crash()
			}
			r.wantAll(nodes[0], "c", data)
			r.put(nodes[0], "c", "7", "v")
			r.wantError(nodes[0].Process().Leave(r.Context()), store.ErrUnavailable)
			r.wantValue(nodes[0], "c", "7", "v")
		})
	})
}

func TestKeysOutliveTheirOwnerQuickly(t *testing.T) {
	for name, c := range map[string]struct {
		fault func(*cluster.Node)
		stall time.Duration
	}{
		"stopped": {(*cluster.Node).Stop, time.Second},
		"killed":  {(*cluster.Node).Crash, 2500 * time.Millisecond},
		"frozen":  {func(n *cluster.Node) { n.Freeze(true) }, 2500 * time.Millisecond},
	} {
		for _, size := range []int{3, 12} {
			for victim := range 2 { // the owner, or the next holder
				t.Run(fmt.Sprintf("%s holder %d of %d", name, victim, size), func(t *testing.T) {
					inRing(t, size, cluster.Options{}, func(r ring) {
						// So much that the holders must go on before the next one has its copy.
						data := map[string]string{"k": "v"}
						for i := range 40 {
							data[fmt.Sprint("bulk", i)] = strings.Repeat("x", 20<<10)
						}
						r.load("c", data)
						r.calm()
						nodes := r.around("c", "k")
						warm, cold := nodes[len(nodes)-1], nodes[len(nodes)/2+1]
						r.wantValue(warm, "c", "k", "v")

						start, stall := time.Now(), c.stall
						if victim > 0 {
							stall = 100 * time.Millisecond // a minority delays nothing
						}
						c.fault(nodes[victim])
						within := func(limit time.Duration, what string, since time.Time) {
							if took := time.Since(since); took > limit {
								r.Errorf("%s took %v", what, took)
							}
						}
						written := make(chan error)
						go func() {
							_, err := put(r.T, warm, "c", "other", "v", store.WriteOptions{})
							within(stall, "a write", start)
							written <- err
						}()
						for time.Since(start) < 10*time.Second {
							for _, n := range []*cluster.Node{cold, warm} {
								asked := time.Now()
								r.wantValue(n, "c", "k", "v")
								within(stall, "a read", asked)
							}
							time.Sleep(50 * time.Millisecond)
						}
						r.must(<-written)
					})
				})
			}
		}
	}
}

func TestWritesGoOnWhileALargeCopyIsMade(t *testing.T) {
	inRing(t, 5, cluster.Options{}, func(r ring) {
		_, err := r.any().CreateCollection(r.Context(), "c", store.Schema{Placement: store.Ring})
		r.must(err)
		data := map[string]string{}
		for i := range 40 {
			data[fmt.Sprint(i)] = strings.Repeat("x", 500<<10)
		}
		r.load("c", data)
		nodes := r.around("c", "0")
		r.SetWeather(cluster.Weather{MaxDelay: 300 * time.Millisecond}) // so the copy takes several seconds
		nodes[1].Crash()
		if ack := r.put(nodes[0], "c", "0", "v"); ack.Copies != 2 {
			r.Fatalf("the write waited for the third copy: %+v", ack)
		}
		r.wantCopies(len(data))
	})
}

func TestAdjacentDeaths(t *testing.T) {
	t.Run("one after another", func(t *testing.T) {
		inRing(t, 8, patient(cluster.Link{}), func(r ring) {
			data := r.spread("c", 200)
			for len(r.Nodes()) > 2 {
				r.Nodes()[0].Crash()
				time.Sleep(6 * time.Second)
			}
			r.wantAll(r.Nodes()[0], "c", data)
			r.wantCopies(len(data))
		})
	})
	t.Run("more than the neighbour list holds", func(t *testing.T) {
		inRing(t, 22, cluster.Options{}, func(r ring) {
			data := r.spread("c", 400)
			dead := r.around("c", "0")[1:11]
			for _, n := range dead {
				n.Crash()
			}
			r.settle()
			_, err := collect(r.any().Range(r.Context(), "c", store.Span{}, store.ReadOptions{}))
			r.wantError(err, store.ErrIncomplete)
			for _, n := range dead {
				r.must(n.Start(nil))
			}
			r.wantCopies(len(data))
			r.wantAll(dead[0], "c", data)
		})
	})
}

func TestLosingEveryHolder(t *testing.T) {
	// lose crashes the holders of one key, and returns the data that the others still have.
	lose := func(r ring) (key string, dead []*cluster.Node, all, left map[string]string) {
		all, left, key = r.spread("c", 100), map[string]string{}, r.spreadKey(50, 100)
		dead = r.around("c", key)[:3]
		for _, n := range dead {
			n.Crash()
		}
		for k, v := range all {
			if r.copiesOf("c", k, v) > 0 {
				left[k] = v
			}
		}
		r.settle()
		return key, dead, all, left
	}
	t.Run("until they return", func(t *testing.T) {
		inRing(t, 8, cluster.Options{}, func(r ring) {
			key, dead, all, left := lose(r)
			_, err := r.get(r.Nodes()[0], "c", key)
			r.wantError(err, store.ErrIncomplete)
			_, err = collect(r.any().Range(r.Context(), "c", store.Span{}, store.ReadOptions{}))
			r.wantError(err, store.ErrIncomplete)

			_, err = collect(r.any().Range(r.Context(), "c", store.Span{}, store.ReadOptions{Reverse: true}))
			r.wantError(err, store.ErrIncomplete)

			wantLeft := func(reverse bool) {
				var stats store.Stats
				opts := store.ReadOptions{Partial: true, Reverse: reverse, Stats: &stats}
				some, err := collect(r.any().Range(r.Context(), "c", store.Span{}, opts))
				if err != nil || len(some) != len(left) || !stats.Incomplete {
					r.Fatalf("a partial scan gave %d of the %d records left, %+v, %v", len(some), len(left), stats, err)
				}
			}
			wantLeft(false)
			wantLeft(true)
			_, err = r.any().DeleteSpan(r.Context(), "c", store.Span{From: []byte("0")}, store.WriteOptions{})
			r.wantError(err, store.ErrIncomplete)
			wantLeft(true) // none of it was deleted

			_, err = put(r.T, r.Nodes()[0], "c", key, "meanwhile", store.WriteOptions{})
			r.wantError(err, store.ErrIncomplete)
			r.must(dead[0].Start(nil))
			r.settle()
			_, err = r.get(dead[0], "c", key)
			r.wantError(err, store.ErrIncomplete) // one returning holder cannot know what the others did next
			r.must(errors.Join(dead[1].Start(nil), dead[2].Start(nil)))
			r.wantCopies(len(all))
			r.wantAll(dead[0], "c", all)
		})
	})
	t.Run("for good", func(t *testing.T) {
		inRing(t, 8, cluster.Options{}, func(r ring) {
			key, _, _, left := lose(r)
			r.join(3) // newcomers who agree that there is nothing are no majority
			_, err := r.get(r.Nodes()[0], "c", key)
			r.wantError(err, store.ErrIncomplete)
			shown, err := r.any().Losses(r.Context())
			r.must(err)
			accepted, err := r.any().AcceptLoss(r.Context())
			if err != nil || len(shown) == 0 || len(accepted) == 0 {
				r.Fatalf("showed %+v and accepted %+v, %v", shown, accepted, err)
			}
			r.wantAbsent(r.Nodes()[0], "c", key)
			r.wantAll(r.Nodes()[1], "c", left)
			if shown, err = r.any().Losses(r.Context()); len(shown) > 0 || err != nil {
				r.Fatalf("still lost: %+v, %v", shown, err)
			}
		})
	})
}

func TestHoldersRestoreALostDescriptor(t *testing.T) {
	inRing(t, 8, cluster.Options{}, func(r ring) {
		data := r.spread("c", 100)
		home := r.From(r.Space.Hash([]byte("c")))
		for _, n := range home[:3] {
			n.Crash()
		}
		newcomer := r.NewNode()
		r.must(newcomer.Start(home[3]))
		r.settle()
		_, err := newcomer.Process().AcceptLoss(r.Context())
		r.must(err)
		r.await(time.Minute, func() error { _, err := newcomer.Process().Collection(r.Context(), "c"); return err })
		for key, value := range data {
			if r.copiesOf("c", key, value) > 0 {
				r.wantValue(newcomer, "c", key, value)
			}
		}
	})
}

func TestManyJoinOneGap(t *testing.T) {
	inRing(t, 4, cluster.Options{}, func(r ring) {
		data := r.spread("c", 400)
		old := r.Nodes()
		for range 20 {
			r.must(r.NewNode(old[1].Position, old[2].Position).Start(old[0]))
		}
		for r.Settled() != nil {
			r.wantAll(old[3], "c", data) // ownership moves before the data does, and no scan may notice
		}
		r.wantCopies(len(data))
		r.wantAll(r.Nodes()[10], "c", data)
	})
}

func TestResumedOwnerNeitherLosesNorHidesAWrite(t *testing.T) {
	inRing(t, 5, cluster.Options{}, func(r ring) {
		r.put(r.Nodes()[0], "c", "read", "old")
		nodes := r.around("c", "read")
		r.wantValue(nodes[0], "c", "read", "old")
		nodes[0].Freeze(true)
		r.put(nodes[4], "c", "read", "new")
		nodes[0].Freeze(false)
		written := make(chan error)
		go func() {
			_, err := put(r.T, nodes[0], "c", "written", "v", store.WriteOptions{})
			written <- err
		}()
		r.wantValue(nodes[0], "c", "read", "new")
		r.must(<-written)
		nodes[0].Crash()
		r.wantValue(nodes[4], "c", "written", "v")
	})
}

func TestWrongClockMasksNothing(t *testing.T) {
	for _, skew := range []time.Duration{24 * time.Hour, -24 * time.Hour} {
		for _, size := range []int{2, 5} {
			t.Run(fmt.Sprintf("%v in a ring of %d", skew, size), func(t *testing.T) {
				inRing(t, size, cluster.Options{}, func(r ring) {
					r.put(r.Nodes()[0], "c", "k", "first")
					nodes := r.around("c", "k")
					nodes[0].SkewClock(skew)
					r.put(nodes[0], "c", "k", "by the wrong clock")
					if size > 2 {
						_, err := put(r.T, nodes[0], "c", "brief", "v", store.WriteOptions{TTL: time.Minute})
						r.must(err)
						r.wantValue(nodes[0], "c", "brief", "v")
					}

					nodes[0].Stop()
					_, err := put(r.T, nodes[1], "c", "k", "last", store.WriteOptions{MinCopies: 1})
					r.must(err)
					r.must(nodes[0].Start(nil))
					r.settle()
					r.wantValue(nodes[0], "c", "k", "last")
					if size > 2 {
						r.wantValue(nodes[0], "c", "brief", "v")
						time.Sleep(time.Minute)
						r.wantAbsent(nodes[0], "c", "brief")
					}
				})
			})
		}
	}
}

func TestOneBadLinkChangesNothing(t *testing.T) {
	for _, bothWays := range []bool{false, true} {
		t.Run(fmt.Sprint("both ways ", bothWays), func(t *testing.T) {
			inRing(t, 5, cluster.Options{}, func(r ring) {
				first := r.put(r.Nodes()[0], "c", "k", "v").Version
				nodes := r.around("c", "k")
				a, b := nodes[0], nodes[1]
				r.Cut(func(from, to *cluster.Node) bool { return from == a && to == b || bothWays && from == b && to == a })
				for i := range 30 {
					if version := r.put(b, "c", "k", fmt.Sprint(i)).Version; version[:16] != first[:16] {
						r.Fatalf("write %d is in another term: %s after %s", i, version, first)
					}
					r.wantValue(b, "c", "k", fmt.Sprint(i))
					time.Sleep(2 * time.Second)
					r.must(r.OneRing())
				}
			})
		})
	}
}

func TestWholeNetworkRestarts(t *testing.T) {
	inRing(t, 7, cluster.Options{}, func(r ring) {
		data := r.spread("c", 100)
		nodes := r.Nodes()
		for _, n := range nodes {
			n.Crash()
		}
		time.Sleep(30 * 24 * time.Hour)
		for _, n := range nodes {
			r.must(n.Start(nil))
			time.Sleep(8 * time.Second) // long enough for the early ones to go on without the rest
		}
		r.wantCopies(len(data))
		r.wantAll(nodes[3], "c", data)
	})
}

func TestFullNode(t *testing.T) {
	const limit = 100 << 10
	value := strings.Repeat("x", 10<<10)
	limited := cluster.Options{Configure: func(cfg *store.Config) { cfg.MaxStorage = limit }}
	for name, opts := range map[string]cluster.Options{"by its limit": limited, "by its disk": {}} {
		t.Run(name, func(t *testing.T) {
			inRing(t, 3, opts, func(r ring) {
				r.put(r.Nodes()[0], "c", "k0", value)
				nodes := r.around("c", "k0")
				full := nodes[0]
				if opts.Configure == nil {
					full = nodes[2]
					full.FillDisk(true)
					time.Sleep(6 * time.Second)
				}
				var err error
				var key string
				for i := 1; err == nil && i < 12; i++ {
					key = fmt.Sprint("k", i)
					_, err = put(r.T, nodes[1], "c", key, value, store.WriteOptions{})
				}
				if r.wantError(err, store.ErrFull); !strings.Contains(err.Error(), full.String()) || r.copiesOf("c", key, value) > 0 {
					r.Fatalf("%v left %d copies, and must name %v", err, r.copiesOf("c", key, value), full)
				}
				r.wantValue(nodes[1], "c", "k0", value)
				r.del(nodes[1], "c", "k0")
				full.FillDisk(false)
				time.Sleep(6 * time.Second)
				r.put(nodes[1], "c", key, value)
			})
		})
	}
}

func TestFullNewcomerIsPassedOver(t *testing.T) {
	var limit int64
	inRing(t, 3, cluster.Options{Configure: func(cfg *store.Config) { cfg.MaxStorage = limit }}, func(r ring) {
		value := strings.Repeat("x", 100<<10)
		r.put(r.Nodes()[0], "c", "k", value)
		home := r.Space.Hash([]byte("c"))
		limit = 50 << 10
		small := r.NewNode(home, home+1<<50)
		r.must(small.Start(r.Nodes()[0]))
		time.Sleep(time.Minute)
		r.wantValue(small, "c", "k", value)
		r.settle() // staying put for lack of room is no backlog, and does not hold up the planner
		r.must(small.Process().Rebalance(r.Context(), "c"))
		_, err := put(r.T, small, "c", "k", "v", store.WriteOptions{MinCopies: 3}) // the old holders have all stayed
		r.must(err)
		r.wantCopies(1) // it fits now
	})
}

func TestCloseDuringAHandOver(t *testing.T) {
	inRing(t, 3, cluster.Options{}, func(r ring) {
		data := r.spread("c", 3000)
		r.SetWeather(cluster.Weather{MaxDelay: 100 * time.Millisecond})
		for wait := 200 * time.Millisecond; wait < 3*time.Second; wait += 400 * time.Millisecond {
			n := r.NewNode()
			r.must(n.Start(r.Nodes()[0]))
			time.Sleep(wait)
			p, start := n.Process(), time.Now()
			r.must(errors.Join(p.Close(), p.Close()))
			if took := time.Since(start); took > time.Second {
				r.Errorf("closing took %v", took)
			}
			_, err := r.get(n, "c", "0")
			r.wantError(err, store.ErrClosed)
			n.Stop()
			r.wantCopies(len(data))
		}
		r.wantAll(r.Nodes()[0], "c", data)
	})
}

func TestAcceptingALossWaitsForManyCollectionsAtOnce(t *testing.T) {
	const collections = 40
	inRing(t, 3, cluster.Options{}, func(r ring) {
		nodes := r.Nodes()
		for i := range collections {
			_, err := put(r.T, nodes[0], fmt.Sprint("c", i), "k", "v", store.WriteOptions{MinCopies: 3})
			r.must(err)
		}
		nodes[1].Crash()
		nodes[2].Crash()
		r.settle()
		began := time.Now() // in virtual time
		losses, err := nodes[0].Process().AcceptLoss(r.Context())
		r.must(err)
		if took := time.Since(began); len(losses) <= collections || took > 20*time.Second {
			r.Fatalf("accepted %d losses in %v", len(losses), took)
		}
		for i := range collections {
			r.wantValue(nodes[0], fmt.Sprint("c", i), "k", "v")
		}
	})
}
