package overlay_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/internal/virtual"
)

func TestRingsOfEverySmallSize(t *testing.T) {
	w := newWorld(t, 20, 0)
	w.found()
	for size := 1; size <= 22; size++ {
		w.ringWithin(second / 2)
		w.linksWithin(2 * second)
		w.checkLookups(w.Nodes(), 20)
		members := w.Members()
		for _, node := range members {
			if !standing(node).Fresh {
				t.Errorf("a node in a ring of %d is not fresh", size)
			}
			for _, other := range members {
				got, ok := node.View().Route(other.Position)
				if want := trueRoute(members, other.Position); ok && !sameRoute(got, want) {
					t.Fatalf("ring of %d: the view gives %+v, want %+v", size, got, want)
				}
				if !ok && (size <= 16 || other == node) {
					t.Fatalf("ring of %d: the view does not cover a neighbour", size)
				}
			}
		}
		w.Join(w.newID(), w.pick(members).ID)
	}
	for w.ringWithin(second); len(w.Nodes()) > 1; w.ringWithin(3 * second / 2) {
		gone := w.pick(w.Nodes())
		gone.Leave()
		w.within(second/10, w.unlisted(gone))
	}
}

func TestManyJoinAtOnce(t *testing.T) {
	for size, limit := range map[int]time.Duration{16: second, 50: 3 * second / 2, 200: 3 * second} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			seeds(t, 4, func(t *testing.T, seed uint64) {
				w := newWorld(t, 20, seed)
				first := w.found()
				for range size - 1 {
					w.Join(w.newID(), first.ID)
				}
				w.ringWithin(limit)
				w.linksWithin(3 * second)
			})
		})
	}
}

func TestManyJoinOneGap(t *testing.T) {
	rings(t, []int{3, 30}, func(w *world, nodes []*virtual.Node) {
		gap := overlay.Link{Peer: nodes[1].Peer, Predecessor: nodes[0].Peer}
		for joined := 0; joined < 40; {
			if id := w.newID(); gap.Owns(w.Space.Place(id).Position) {
				w.Join(id, w.pick(nodes).ID)
				joined++
			}
		}
		w.ringWithin(2 * second)
	})
}

func TestJoinThroughNodesStillJoining(t *testing.T) {
	seeds(t, 10, func(t *testing.T, seed uint64) {
		w := newWorld(t, 20, seed)
		first := w.newID()
		for contact := first; len(w.Nodes()) < 12; {
			contact = w.Join(w.newID(), contact).ID
		}
		w.throughout(time.Minute, func() error {
			if len(w.Members()) > 0 {
				return errors.New("a node whose bootstrap is down founded a ring")
			}
			return nil
		})
		waiting := w.Nodes()[0]
		waiting.Lookup(waiting.Uptime(), 0, overlay.Hybrid, func(_ overlay.Route, err error) {
			if !errors.Is(err, overlay.ErrNotJoined) || standing(waiting).Fresh {
				t.Errorf("before joining: lookup error %v, standing %+v", err, standing(waiting))
			}
		})
		w.Start(overlay.Config{Self: first, Found: true})
		w.ringWithin(4 * second)
	})
}

func TestJoinLooksUpOnlyUncoveredTranspositions(t *testing.T) {
	w := newWorld(t, 20, 1)
	w.grow(100)
	id, targets := w.newID(), map[overlay.Position]bool{}
	w.OnSend = func(from, _ overlay.ID, m *overlay.Message) {
		if from == id && m.Kind == overlay.Find && len(m.Path) == 1 && !m.Join {
			targets[m.Target] = true
		}
	}
	node := w.Join(id, w.Nodes()[0].ID)
	w.linksWithin(2 * second)
	if far := node.View().Degree() - 16; len(targets) == 0 || len(targets) > far+3 {
		t.Errorf("%d lookups for %d links beyond the neighbours", len(targets), far)
	}
}

func TestCollisionsAreReportedAndHarmless(t *testing.T) {
	for _, c := range []struct{ symbols, nodes int }{{3, 2}, {3, 7}, {3, 90}, {4, 40}, {5, 60}} {
		seeds(t, 6, func(t *testing.T, seed uint64) {
			w := newWorld(t, c.symbols, seed)
			w.grow(c.nodes)
			w.checkLookups(w.Nodes(), 60)
			at := map[overlay.Position]int{}
			for _, node := range w.Nodes() {
				at[node.Position]++
			}
			for _, node := range w.Nodes() {
				if other, ok := node.View().Collision(); ok != (at[node.Position] > 1) || ok && other.Position != node.Position {
					t.Errorf("%d nodes stand at %d, but Collision gives %v, %v", at[node.Position], node.Position, other, ok)
				}
			}
		})
	}
}

func TestClientLooksUpButIsNeverListed(t *testing.T) {
	rings(t, []int{1, 2, 40}, func(w *world, nodes []*virtual.Node) {
		client := w.Start(overlay.Config{Self: w.newID(), Client: true})
		client.Meet(0, nodes[0].ID)
		w.throughout(3*second, w.unlisted(client))
		if v := client.View(); !v.Joined || v.Member {
			w.t.Fatalf("a client has Joined %v and Member %v", v.Joined, v.Member)
		}
		w.checkLookups([]*virtual.Node{client}, 20)

		// It follows the ring as every member is replaced, and others can join through it.
		for _, old := range nodes {
			w.Join(w.newID(), client.ID)
			w.throughout(2*second, w.unlisted(client))
			old.Leave()
		}
		w.Run(6 * second)
		w.within(0, func() error { return w.CheckRing(w.Members()) })
		w.checkLookups([]*virtual.Node{client}, 20)

		client.SetMember(client.Uptime(), true)
		w.ringWithin(second)
	})
}

func TestLeaverStaysAClientAndCanReturn(t *testing.T) {
	rings(t, []int{2, 3, 40}, func(w *world, nodes []*virtual.Node) {
		node := w.pick(nodes)
		node.SetMember(node.Uptime(), false)
		w.within(second/10, w.unlisted(node))
		w.throughout(2*second, w.unlisted(node))
		w.checkLookups([]*virtual.Node{node}, 20)
		node.SetMember(node.Uptime(), true)
		w.ringWithin(second / 2)
		w.linksWithin(2 * second)
		if s := standing(node); s.Revivals != 0 {
			w.t.Errorf("a clean leave counted as a death: %+v", s)
		}
	})
}

func TestLastNodeCanLeaveAndReturn(t *testing.T) {
	node := newWorld(t, 20, 0).found()
	for _, member := range []bool{false, true} {
		node.SetMember(0, member)
		if v := node.View(); v.Joined != member || v.Member != member {
			t.Errorf("after SetMember(%v): Joined %v, Member %v", member, v.Joined, v.Member)
		}
	}
}

func TestRestartedNodeIsBackAtOnce(t *testing.T) {
	for name, stop := range map[string]func(*world, *virtual.Node){
		"unnoticed": func(_ *world, node *virtual.Node) { node.Kill() },
		"buried":    func(w *world, node *virtual.Node) { node.Kill(); w.Run(time.Minute) },
		"left":      func(w *world, node *virtual.Node) { node.Leave(); w.Run(second) },
	} {
		t.Run(name, func(t *testing.T) {
			rings(t, []int{2, 30}, func(w *world, _ []*virtual.Node) {
				for _, withDisk := range []bool{true, false} {
					old := w.pick(w.Nodes())
					stop(w, old)
					if withDisk {
						w.Start(overlay.Config{Self: old.ID, Found: true, Remembered: old.Remembered()})
					} else {
						w.Join(old.ID, w.pick(w.Nodes()).ID)
					}
					w.ringWithin(3 * second / 2)
					w.linksWithin(2 * second)
				}
			})
		})
	}
}

func TestWholeNetworkRestartsOnNewAddresses(t *testing.T) {
	rings(t, []int{3, 20, 100}, func(w *world, nodes []*virtual.Node) {
		// A node can reach another only once a message has brought it the new address.
		bootstrap, knows := nodes[0].ID, map[[2]overlay.ID]bool{}
		w.Blocked = func(from, to overlay.ID) bool { return to != bootstrap && !knows[[2]overlay.ID{from, to}] }
		w.OnSend = func(from, to overlay.ID, m *overlay.Message) {
			for _, id := range append(m.Mentions(), from) {
				if !w.Blocked(from, to) && (id == from || !w.Blocked(from, id)) {
					knows[[2]overlay.ID{to, id}] = true
				}
			}
		}
		for _, old := range nodes {
			old.Kill()
		}
		for _, old := range nodes {
			w.Start(overlay.Config{Self: old.ID, Found: true, Remembered: old.Remembered()}).Meet(0, bootstrap)
		}
		w.ringWithin(3 * second)
	})
}

func TestSplitHalvesMergeWithoutTheBootstrap(t *testing.T) {
	for name, side := range map[string]func(*world, []*virtual.Node) []*virtual.Node{
		"two arcs": func(_ *world, nodes []*virtual.Node) []*virtual.Node { return nodes[:len(nodes)/2] },
		"interleaved": func(w *world, nodes []*virtual.Node) []*virtual.Node {
			return slices.DeleteFunc(slices.Clone(nodes), func(node *virtual.Node) bool { return slices.Index(nodes, node)%2 == 0 })
		},
	} {
		t.Run(name, func(t *testing.T) {
			rings(t, []int{3, 9, 41}, func(w *world, nodes []*virtual.Node) {
				w.Node(overlay.ID(fmt.Sprint("node-", w.named-len(nodes)+1))).Kill()
				one := side(w, w.Nodes())
				other := slices.DeleteFunc(w.Nodes(), func(node *virtual.Node) bool { return slices.Contains(one, node) })
				w.split(one)
				w.within(20*second, func() error { return errors.Join(w.CheckRing(one), w.CheckRing(other)) })
				w.Run(10 * time.Minute)
				w.Blocked = nil
				w.ringWithin(25 * second)
				w.linksWithin(5 * second)
			})
		})
	}
}

func TestMeetMergesStrangers(t *testing.T) {
	w := newWorld(t, 20, 0)
	var founders [2]*virtual.Node
	for i := range founders {
		founders[i] = w.found()
		for range 40 {
			w.Join(w.newID(), founders[i].ID)
		}
	}
	w.Run(time.Minute)
	founders[0].Meet(founders[0].Uptime(), founders[1].ID)
	w.ringWithin(3 * second)
}
