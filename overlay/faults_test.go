package overlay_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/internal/virtual"
)

func TestDeadOrFrozenNodeIsDroppedForGood(t *testing.T) {
	for name, stop := range map[string]func(*virtual.Node){"killed": (*virtual.Node).Kill, "frozen": (*virtual.Node).Pause} {
		t.Run(name, func(t *testing.T) {
			rings(t, []int{2, 3, 17, 18, 50}, func(w *world, nodes []*virtual.Node) {
				victim := w.pick(nodes)
				stop(victim)
				w.throughout(3*second, func() error { return listedByNeighbours(w, victim) })
				w.within(3*second, w.unlisted(victim))
				w.ringWithin(3 * second / 2)
				w.throughout(20*second, w.unlisted(victim))
				w.checkLookups(w.awake(), 20)
			})
		})
	}
}

func listedByNeighbours(w *world, node *virtual.Node) error {
	for _, p := range node.View().Successors {
		if !lists(w.Node(p.ID), node.Peer) {
			return errors.New("declared dead too soon")
		}
	}
	return nil
}

func TestRingClosesOverARunOfDeaths(t *testing.T) {
	for run, limit := range map[int]time.Duration{2: 6 * second, 8: 8 * second, 20: 9 * second, 57: 9 * second} {
		t.Run(fmt.Sprint(run, "dead"), func(t *testing.T) {
			rings(t, []int{60}, func(w *world, nodes []*virtual.Node) {
				for _, node := range nodes[:run] {
					node.Kill()
				}
				w.within(limit, w.unlisted(nodes[:run]...))
				w.ringWithin(3 * second)
				w.checkLookups(w.Nodes(), 20)
			})
		})
	}
}

// With this seed a verdict crosses the closing gap before the nodes beyond it reach their own.
func TestVerdictFromAcrossAGapIsSpread(t *testing.T) {
	w := newWorld(t, 20, 4)
	w.grow(60)
	dead := w.Nodes()[:8]
	for _, node := range dead {
		node.Kill()
	}
	w.within(7*second, w.unlisted(dead...))
}

func TestListsNeverSkipALiveNodeAfterADeath(t *testing.T) {
	rings(t, []int{40}, func(w *world, nodes []*virtual.Node) {
		victim := nodes[20]
		victim.Kill()
		after := w.Nodes()
		for range 1000 {
			w.Run(10 * time.Millisecond)
			for _, node := range after {
				for _, other := range nodes {
					got, ok := node.View().Route(other.Position)
					if ok && !sameRoute(got, trueRoute(nodes, other.Position)) && !sameRoute(got, trueRoute(after, other.Position)) {
						w.t.Fatalf("a view gives %+v, which was never true", got)
					}
				}
			}
		}
	})
}

func TestLookupPassesOverAFrozenNode(t *testing.T) {
	rings(t, []int{3, 100}, func(w *world, nodes []*virtual.Node) {
		asker, frozen, next := nodes[0], nodes[len(nodes)/2], nodes[len(nodes)/2+1]
		frozen.Pause()
		for _, limit := range []time.Duration{1200 * time.Millisecond, 200 * time.Millisecond} {
			route, took := w.lookup(asker, frozen.Position, overlay.Hybrid)
			if route.Owner != next.Peer || !route.Detoured || took > limit {
				w.t.Fatalf("after %v (limit %v) the lookup gave %+v, want a detour to %v", took, limit, route, next.Peer)
			}
		}
		frozen.Resume()
		w.Run(second)
		if route, _ := w.lookup(asker, frozen.Position, overlay.Hybrid); route.Owner != frozen.Peer || route.Detoured {
			w.t.Errorf("after the pause the lookup gave %+v", route)
		}
	})
}

func TestLookupSurvivesAHopThatDiesHoldingIt(t *testing.T) {
	w := newWorld(t, 20, 0)
	w.grow(150)
	nodes := w.Nodes()
	for _, owner := range nodes[40:110] {
		route, _ := w.lookup(nodes[0], owner.Position, overlay.Hybrid)
		if route.Hops() < 2 {
			continue
		}
		hop := w.Node(route.Path[1].ID)
		w.Blocked = func(from, to overlay.ID) bool { return from == hop.ID && to == owner.ID }
		w.OnSend = func(from, _ overlay.ID, m *overlay.Message) {
			if from == hop.ID && m.Kind == overlay.Working {
				hop.Pause()
			}
		}
		if route, took := w.lookup(nodes[0], owner.Position, overlay.Hybrid); !hop.Paused() || route.Owner != owner.Peer || took > second*3/2 {
			t.Errorf("hop paused: %v; after %v the lookup gave %+v", hop.Paused(), took, route)
		}
		return
	}
	t.Fatal("no lookup took two hops")
}

func TestResumedNodeChecksBeforeItTrustsItself(t *testing.T) {
	rings(t, []int{2, 3, 30}, func(w *world, nodes []*virtual.Node) {
		node := w.pick(nodes)
		for pause := second; pause < 9*second; pause += second / 2 {
			before, buried := standing(node), false
			node.Pause()
			w.throughout(pause, func() error {
				if buried = listedByNeighbours(w, node) != nil; buried && standing(node).Fresh {
					return errors.New("fresh though declared dead")
				}
				return nil
			})
			node.Resume()
			if pause > 3*second && standing(node).Fresh {
				w.t.Fatalf("fresh straight after a pause of %v", pause)
			}
			for start := w.Elapsed(); !standing(node).Fresh; w.Run(time.Millisecond) {
				if w.Elapsed()-start > second {
					w.t.Fatalf("still not fresh a second after a pause of %v", pause)
				}
			}
			if after := standing(node); buried && (after.Pauses == before.Pauses || after.Revivals == before.Revivals) || pause < 2*second && after != before {
				w.t.Fatalf("a pause of %v (declared dead: %v) took the standing from %+v to %+v", pause, buried, before, after)
			}
			w.ringWithin(second)
			w.Run(3 * second)
		}
		for _, other := range nodes {
			if other != node && standing(other).Revivals != 0 {
				w.t.Errorf("the paused node declared another dead")
			}
		}
	})
}

func TestWholeHostPauses(t *testing.T) {
	rings(t, []int{20}, func(w *world, nodes []*virtual.Node) {
		for _, pause := range []time.Duration{2 * second, 2 * second, 2 * second, time.Minute} {
			for _, node := range nodes {
				node.Pause()
			}
			w.Run(pause)
			for _, node := range nodes {
				node.Resume()
			}
			w.throughout(second/5, func() error { return w.CheckRing(nodes) })
		}
		w.throughout(10*second, func() error { return w.CheckRing(nodes) })
	})
}

func TestCutOffNodeLosesItsLeaseFirst(t *testing.T) {
	for name, blocked := range map[string]func(victim, from, to overlay.ID) bool{
		"isolated": func(victim, from, to overlay.ID) bool { return from == victim || to == victim },
		"deaf":     func(victim, _, to overlay.ID) bool { return to == victim },
		"mute":     func(victim, from, _ overlay.ID) bool { return from == victim },
	} {
		t.Run(name, func(t *testing.T) {
			rings(t, []int{3, 25}, func(w *world, nodes []*virtual.Node) {
				victim, rest := nodes[0], nodes[1:]
				w.Blocked = func(from, to overlay.ID) bool { return blocked(victim.ID, from, to) }
				w.within(7*second, func() error {
					if len(victim.View().Successors) > 0 && standing(victim).Fresh && listedByNeighbours(w, victim) != nil {
						w.t.Fatal("fresh though declared dead")
					}
					return w.CheckRing(rest)
				})
				w.throughout(time.Minute, func() error { return w.CheckRing(rest) })
				w.Blocked = nil
				w.ringWithin(20 * second)
				if standing(victim).Revivals == 0 {
					w.t.Error("it was not told that it had been declared dead")
				}
			})
		})
	}
}

func TestOneBadLinkCausesNoFlapping(t *testing.T) {
	for name, bothWays := range map[string]bool{"one way": false, "cut": true} {
		t.Run(name, func(t *testing.T) {
			rings(t, []int{3, 20}, func(w *world, nodes []*virtual.Node) {
				a, b := nodes[0], nodes[1]
				w.Blocked = func(from, to overlay.ID) bool {
					return from == a.ID && to == b.ID || bothWays && from == b.ID && to == a.ID
				}
				steady := func() error {
					for _, node := range w.Nodes() {
						if s := standing(node); !s.Fresh || s.Revivals > 0 {
							return fmt.Errorf("standing %+v", s)
						}
					}
					return w.CheckRing(w.Nodes())
				}
				w.throughout(time.Minute, steady)
				third, ok := a.View().Via(b.ID)
				if !ok {
					w.t.Fatal("no third node is named")
				}
				if route, took := w.lookup(a, b.Position, overlay.Hybrid); route.Owner != b.Peer || took > second/5 {
					w.t.Errorf("across the cut, after %v the lookup gave %+v", took, route)
				}
				if len(nodes) > 3 {
					w.Node(third).Kill()
					w.throughout(10*second, func() error {
						if !lists(a, b.Peer) || !lists(b, a.Peer) {
							return errors.New("the death of the third node parted the two")
						}
						return nil
					})
				}
				w.Blocked = nil
				w.throughout(3*second, steady)
				if _, ok := a.View().Via(b.ID); ok {
					w.t.Error("still going through a third node after the link healed")
				}
			})
		})
	}
}

func TestJoinBesideANodeOutOfReach(t *testing.T) {
	rings(t, []int{2, 20}, func(w *world, nodes []*virtual.Node) {
		id := w.newID()
		predecessor := trueRoute(nodes, w.Space.Place(id).Position).Predecessor
		w.Blocked = func(from, to overlay.ID) bool {
			return from == id && to == predecessor.ID || from == predecessor.ID && to == id
		}
		w.Join(id, trueRoute(nodes, w.Space.Place(id).Position).Owner.ID)
		w.ringWithin(3 * second)
		w.throughout(30*second, func() error { return w.CheckRing(w.Nodes()) })
	})
}

func TestLossyOrSlowNetworkKillsNobody(t *testing.T) {
	rings(t, []int{3, 25}, func(w *world, nodes []*virtual.Node) {
		w.Loss = 0.1
		w.throughout(time.Minute, func() error { return w.CheckRing(nodes) })
		w.Loss, w.Latency = 0, 400*time.Millisecond
		w.throughout(time.Minute, func() error { return w.CheckRing(nodes) })
	})
}

func TestLookupsLearnToWaitOnASlowNetwork(t *testing.T) {
	w := newWorld(t, 20, 0)
	w.Latency = 400 * time.Millisecond
	first := w.found()
	for range 40 {
		w.Join(w.newID(), first.ID)
	}
	w.ringWithin(20 * second)
	w.linksWithin(time.Minute)
	w.checkLookups(w.Nodes(), 200)
}

func TestStaleMessagesResurrectNobody(t *testing.T) {
	rings(t, []int{3, 25}, func(w *world, nodes []*virtual.Node) {
		type sent struct {
			from, to overlay.ID
			msg      overlay.Message
		}
		var recorded []sent
		w.OnSend = func(from, to overlay.ID, m *overlay.Message) { recorded = append(recorded, sent{from, to, *m}) }
		killed, left := w.Join(w.newID(), nodes[0].ID), w.Join(w.newID(), nodes[0].ID)
		w.Run(3 * second)
		w.OnSend = nil
		killed.Kill()
		left.Leave()
		w.Run(8 * second)
		for _, s := range recorded {
			if node := w.Node(s.to); node != nil {
				node.Deliver(node.Uptime(), s.from, s.msg)
			}
		}
		w.throughout(10*second, func() error { return w.CheckRing(nodes) })
	})
}

func TestOneWrongClockMovesNobody(t *testing.T) {
	rings(t, []int{3, 4, 20}, func(w *world, nodes []*virtual.Node) {
		for _, skew := range []time.Duration{24 * time.Hour, -24 * time.Hour} {
			nodes[1].Skew = skew
			w.throughout(5*second, func() error {
				for _, node := range nodes {
					if off := node.Now(node.Uptime()).Sub(w.Wall()).Abs(); off > w.Latency {
						return fmt.Errorf("Now is %v off", off)
					}
				}
				return w.CheckRing(nodes)
			})
		}
	})
}

func TestIdleRingIsQuiet(t *testing.T) {
	rings(t, []int{20, 100}, func(w *world, nodes []*virtual.Node) {
		w.Run(2 * time.Minute) // a newcomer measures its round trips more often
		sent := map[overlay.ID]int{}
		w.OnSend = func(from, _ overlay.ID, m *overlay.Message) {
			sent[from]++
			if len(m.Mentions()) > 1+len(m.Nearer) || m.Kind == overlay.Find {
				w.t.Fatalf("an idle node sent %+v", m)
			}
		}
		w.Run(time.Minute)
		total := 0
		for _, count := range sent {
			total += count
			if len(nodes) == 20 && count > 6*60 {
				w.t.Errorf("an idle node sent %d messages in a minute", count)
			}
		}
		if total > 5*60*len(nodes) {
			w.t.Errorf("%d idle nodes sent %d messages in a minute", len(nodes), total)
		}
	})
}

// TestSeededChaos mixes every fault, and expects one exact ring once they stop.
func TestSeededChaos(t *testing.T) {
	seeds(t, 20, func(t *testing.T, seed uint64) {
		w := newWorld(t, []int{20, 5, 8}[seed%3], seed)
		w.Refuse = seed%2 == 1
		w.grow(2 + w.Rand.IntN(45))
		anchor := w.pick(w.Nodes()) // the bootstrap peer of all who start, so that none is left knowing nobody
		var stopped []*virtual.Node
		for range 60 {
			switch node, fault := w.pick(w.Nodes()), w.Rand.IntN(10); {
			case fault < 2:
				w.Join(w.newID(), anchor.ID)
			case fault == 2 && node != anchor:
				node.Kill()
				stopped = append(stopped, node)
			case fault == 3 && node != anchor && !node.Paused():
				node.Leave()
				stopped = append(stopped, node)
			case fault == 4 && len(stopped) > 0:
				w.Start(overlay.Config{Self: stopped[0].ID, Found: true, Remembered: stopped[0].Remembered()}).Meet(0, anchor.ID)
				stopped = stopped[1:]
			case fault == 5:
				node.Pause()
			case fault == 6:
				w.split(w.Nodes()[:w.Rand.IntN(len(w.Nodes()))])
			case fault == 7:
				w.Loss, w.Latency = w.Rand.Float64()*0.3, time.Duration(w.Rand.Int64N(int64(second)))
			default:
				w.calm()
			}
			w.Run(time.Duration(w.Rand.ExpFloat64() * float64(2*second)))
		}
		w.calm()
		w.ringWithin(30 * second)
		w.Run(10 * second)
		w.throughout(5*second, func() error { return w.CheckRing(w.Nodes()) })
		w.checkLookups(w.Nodes(), 20)
		w.linksWithin(3 * time.Minute)
	})
}

// calm ends every fault.
func (w *world) calm() {
	w.Blocked, w.Loss, w.Latency = nil, 0, 20*time.Millisecond
	for _, node := range w.Nodes() {
		node.Resume()
	}
}
