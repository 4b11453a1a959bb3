package overlay_test

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/internal/virtual"
)

const second = time.Second

// world is a virtual network with the checks that the ring tests share.
type world struct {
	*virtual.Net
	t     *testing.T
	named int
}

func newSpace(t testing.TB, symbols int) overlay.Space {
	t.Helper()
	space, err := overlay.NewSpace("test", symbols)
	if err != nil {
		t.Fatal(err)
	}
	return space
}

func newWorld(t *testing.T, symbols int, seed uint64) *world {
	return &world{Net: virtual.New(newSpace(t, symbols), 8, seed), t: t, named: int(seed) * 100_000}
}

var seedCount = flag.Uint64("seeds", 0, "run each seeded test with this many seeds")

// seeds runs the test once for each of count seeds in a long run, and for a few otherwise.
func seeds(t *testing.T, count uint64, test func(t *testing.T, seed uint64)) {
	switch {
	case *seedCount > 0:
		count = *seedCount
	case testing.Short():
		count = (count + 9) / 10
	case !testenv.Long():
		count = min(count, 2) // an odd and an even one, which lose messages in different ways
	}
	for seed := range count {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) { test(t, seed) })
	}
}

// rings runs the test on a settled ring of each size, with several seeds. Odd
// seeds refuse sends that cannot arrive, and even ones lose them silently.
func rings(t *testing.T, sizes []int, test func(w *world, nodes []*virtual.Node)) {
	for _, size := range sizes {
		t.Run(fmt.Sprint(size, "nodes"), func(t *testing.T) {
			seeds(t, 2, func(t *testing.T, seed uint64) {
				w := newWorld(t, 20, seed)
				w.Refuse = seed%2 == 1
				w.grow(size)
				test(w, w.Nodes())
			})
		})
	}
}

func (w *world) newID() overlay.ID {
	w.named++
	return overlay.ID(fmt.Sprint("node-", w.named))
}

func (w *world) found() *virtual.Node { return w.Start(overlay.Config{Self: w.newID(), Found: true}) }

func (w *world) pick(nodes []*virtual.Node) *virtual.Node { return nodes[w.Rand.IntN(len(nodes))] }

// grow builds a ring and lets it fall quiet.
func (w *world) grow(size int) {
	w.t.Helper()
	first := w.found()
	for range size - 1 {
		w.Join(w.newID(), first.ID)
		w.Run(50 * time.Millisecond)
	}
	w.ringWithin(5 * second)
	w.linksWithin(10 * second)
	w.Run(5*second + time.Duration(w.Rand.Int64N(int64(second))))
}

func (w *world) awake() []*virtual.Node {
	return slices.DeleteFunc(w.Nodes(), (*virtual.Node).Paused)
}

func (w *world) within(limit time.Duration, check func() error) {
	w.t.Helper()
	if _, ok := w.RunUntil(limit, func() bool { return check() == nil }); !ok {
		w.t.Fatalf("after %v: %v", limit, check())
	}
}

// ringWithin waits for the nodes that are awake to form one exact ring.
func (w *world) ringWithin(limit time.Duration) {
	w.t.Helper()
	w.within(limit, func() error { return w.CheckRing(w.awake()) })
}

func (w *world) linksWithin(limit time.Duration) {
	w.t.Helper()
	w.within(limit, func() error { return w.CheckLinks(w.awake()) })
}

// throughout runs for d, and fails if check does at any tick.
func (w *world) throughout(d time.Duration, check func() error) {
	w.t.Helper()
	if took, broke := w.RunUntil(d, func() bool { return check() != nil }); broke {
		w.t.Fatalf("after %v: %v", took, check())
	}
}

func lists(node *virtual.Node, p overlay.Peer) bool {
	v := node.View()
	return slices.Contains(v.Successors, p) || slices.Contains(v.Predecessors, p)
}

// unlisted checks that no node that is awake has any of the given ones as a neighbour.
func (w *world) unlisted(gone ...*virtual.Node) func() error {
	return func() error {
		for _, node := range w.awake() {
			for _, g := range gone {
				if lists(node, g.Peer) {
					return fmt.Errorf("%s lists %s", string(node.ID), string(g.ID))
				}
			}
		}
		return nil
	}
}

func standing(node *virtual.Node) overlay.Standing { return node.Standing(node.Uptime()) }

// lookup runs one lookup to its end, and says how long it took.
func (w *world) lookup(asker *virtual.Node, pos overlay.Position, rule overlay.Rule) (route overlay.Route, took time.Duration) {
	w.t.Helper()
	start, done := w.Elapsed(), false
	asker.Lookup(asker.Uptime(), pos, rule, func(r overlay.Route, err error) {
		if err != nil {
			w.t.Errorf("lookup of %d: %v", pos, err)
		}
		route, took, done = r, w.Elapsed()-start, true
	})
	for !done {
		w.Run(10 * time.Millisecond)
	}
	return route, took
}

// checkLookups makes random lookups from the askers, and compares each whole answer with the truth.
func (w *world) checkLookups(askers []*virtual.Node, count int) {
	w.t.Helper()
	members := w.Members()
	for i := range count {
		asker, pos := w.pick(askers), overlay.Position(w.Rand.Uint64N(w.Space.Size()))
		got, _ := w.lookup(asker, pos, overlay.Rule(i%2))
		want := trueRoute(members, pos)
		if !sameRoute(got, want) || got.Path[0] != asker.Peer || got.Path[got.Hops()] != want.Owner {
			w.t.Fatalf("lookup of %d from %v gave %+v, want %+v", pos, asker.Peer, got, want)
		}
	}
}

func trueRoute(members []*virtual.Node, pos overlay.Position) overlay.Route {
	i, n := virtual.Owner(members, pos), len(members)
	route := overlay.Route{Owner: members[i].Peer, Predecessor: members[(i+n-1)%n].Peer}
	for j := 1; j <= min(3, n-1); j++ {
		route.Successors = append(route.Successors, members[(i+j)%n].Peer)
	}
	return route
}

func sameRoute(a, b overlay.Route) bool {
	return a.Owner == b.Owner && a.Predecessor == b.Predecessor && a.Detoured == b.Detoured && slices.Equal(a.Successors, b.Successors)
}

// split cuts every link between the nodes in side and the rest.
func (w *world) split(side []*virtual.Node) {
	in := map[overlay.ID]bool{}
	for _, node := range side {
		in[node.ID] = true
	}
	w.Blocked = func(from, to overlay.ID) bool { return in[from] != in[to] }
}
