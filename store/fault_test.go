package store_test

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

var (
	faultSeeds = flag.Int("seeds", 0, "how many seeds TestFaults runs; 0 for 24 in a long run, and 4 otherwise")
	firstSeed  = flag.Uint64("first-seed", 1, "the first of them")
)

// TestFaults has clients work on a ring through storms of faults, with calm phases between them,
// and checks all that they saw. The seed fixes the faults but not the order of goroutines,
// so a failed run saves its schedule and history.
func TestFaults(t *testing.T) {
	seeds := 4
	if testenv.Long() {
		seeds = 24
	}
	seeds = cmp.Or(*faultSeeds, seeds)
	for seed := *firstSeed; seed < *firstSeed+uint64(seeds); seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			rnd := rand.New(rand.NewPCG(seed, 0))
			opts, trueClocks := cluster.Options{Seed: seed}, rnd.IntN(3) > 0
			repairAfter := []time.Duration{0, 8 * time.Second, 30 * time.Second}[rnd.IntN(3)]
			opts.Configure = func(cfg *store.Config) {
				cfg.NoOwnerCache = seed%8 == 3 // so that gets are forwarded
				cfg.RepairAfter = repairAfter
				cfg.SetTombstoneGrace(shortGrace)
			}
			size, groups := 4+rnd.IntN(5), 3+rnd.IntN(2)
			if rnd.IntN(25) == 0 {
				size = 20 // more than one node's neighbours
			}
			switch rnd.IntN(3) {
			case 0:
				opts.Equip = func(i int, n *cluster.Node) { n.Host = uint64(1 + i%groups) }
			case 1:
				opts.Equip = func(i int, n *cluster.Node) { n.Zone = fmt.Sprint(i % groups) }
			}
			inRing(t, size, opts, func(r ring) {
				f := &faultRun{ring: r, history: newHistory(), rand: rnd, trueClocks: trueClocks}
				defer f.saveIfFailed()
				f.run()
			})
		})
	}
}

type faultRun struct {
	ring
	*history
	rand    *rand.Rand // only for the goroutine that runs the schedule
	mirrors []*mirror  // one for each of faultWatches

	trueClocks   bool
	backups      map[*cluster.Node]cluster.Backup // from before the last storm
	resting      atomic.Bool                      // the clients are
	lost         []string                         // the collections in which the present storm has had a loss accepted
	mayLose      bool                             // it takes away a disk while other holders are down
	destroys     bool                             // it takes a node or a disk for good, which a majority may not outlast
	silentLosses int                              // the disks that it rolls back, or whose log it may cut short
}

// shortGrace lets purges fall into storms, and retries outlast them.
const shortGrace = 4 * time.Second

var calm = cluster.Weather{MaxDelay: 10 * time.Millisecond}

func (f *faultRun) run() {
	if !f.trueClocks {
		n, skew := f.pick(1)[0], []time.Duration{24 * time.Hour, -24 * time.Hour}[f.rand.IntN(2)]
		f.notef("the clock of %v is off by %v", n, skew)
		n.SkewClock(skew)
	}
	for _, name := range faultCollections {
		_, err := f.any().CreateCollection(f.Context(), name, faultSchemas[name])
		f.must(err)
	}
	f.backUp()
	stopWatching := f.keepWatching()
	defer stopWatching()
	var rolledBack []string // points that may have lost a write which their index kept, and that nobody writes again
	const storms = 3
	for range storms {
		began := f.now()
		f.withClients(300*time.Millisecond, f.storm)
		// These are the two exceptions to what a collection promises.
		unnoticed := f.mayLose && f.silentLosses > 0
		if unnoticed {
			rolledBack = slices.Concat(rolledBack, f.keysIn(places), f.vanIDs())
		}
		all := slices.Contains(f.lost, catalog) || unnoticed
		for _, name := range append(slices.Clone(faultCollections), catalog) {
			if name != presence && (all || slices.Contains(f.lost, name) || name == catalog && len(f.lost) > 0) {
				f.notef("the history of %q starts anew", name)
				f.excuse(name, began)
			}
		}
		f.readEverything()
		f.await(time.Minute, f.mirrorsAgree)
		f.withClients(30*time.Millisecond, f.steadyPhase)
	}
	f.must(f.check())
	f.await(time.Minute, f.mirrorsAgree)
	f.wantIndexed(places, rolledBack...)
	f.await(time.Minute, f.copiesAddUp)
}

// copiesAddUp says how the records on the nodes differ from as many copies of each as its collection has.
func (f *faultRun) copiesAddUp() error {
	want := 0
	for name, schema := range faultSchemas {
		records, err := collect(f.any().Range(f.Context(), name, store.Span{}, store.ReadOptions{}))
		if want += len(records) * min(max(schema.Copies, store.Copies), len(f.Nodes())); err != nil {
			return err
		}
	}
	if counts, total := f.recordsByNode(); total != int64(want) {
		return fmt.Errorf("the nodes hold %v records, and not %d", counts, want)
	}
	return nil
}

// readEverything must succeed, since the ring has recovered.
func (f *faultRun) readEverything() {
	for _, name := range faultCollections {
		n := f.pick(1)[0]
		if err := f.scan(f.Context(), n.Process(), event{collection: name, node: n.String(), start: f.now()}); err != nil {
			f.Fatalf("after the storm: %v", err)
		}
	}
}

// steadyPhase keeps the membership as it is, while writes are lost and retried and layouts change.
func (f *faultRun) steadyPhase() {
	f.notef("steady phase")
	f.SetWeather(cluster.Weather{MaxDelay: 20 * time.Millisecond, Hold: holdSnapshots, Loss: 0.15, Lose: func(req *storepb.Request) bool {
		return req.Write != nil || req.Replicate != nil
	}})
	move := f.newLayouts()
	time.Sleep(time.Second)
	move()
	time.Sleep(2 * time.Second)
	f.SetWeather(calm)
}

// storm overlaps some faults, and returns when the ring has recovered from them.
func (f *faultRun) storm() {
	f.settle()
	f.lost, f.mayLose, f.destroys, f.silentLosses = nil, false, false, 0
	weather := cluster.Weather{MaxDelay: f.upTo(100 * time.Millisecond), Loss: []float64{0, 0, 0.02, 0.08}[f.rand.IntN(4)]}
	weather.Hold = holdSnapshots
	f.notef("storm with delays to %v and a loss of %v", weather.MaxDelay, weather.Loss)
	faults := []func(){f.newLayouts(), f.joins(), f.strayMoves()}
	nodes := f.pick(len(f.Nodes()))
	switch kind := f.rand.IntN(18); {
	case kind == 0 && len(nodes) > 4:
		faults = append(faults, f.deaths(nodes[:1+f.rand.IntN(2)]))
	case kind == 1:
		for _, n := range nodes {
			faults = append(faults, f.crash(n, 0))
		}
	case kind == 2:
		faults = append(faults, f.partition(nodes[:1+f.rand.IntN(len(nodes)/2)]), f.crash(nodes[len(nodes)-1], 8*time.Second))
	case kind == 3 && len(nodes) > 4:
		faults = append(faults, f.outage(f.From(nodes[0].Position)[:store.Copies])...)
	case kind == 4:
		// With the other holders restarting too, no majority may be left.
		for i, n := range nodes[:store.Copies] {
			if i == 0 || f.rand.IntN(2) == 0 {
				faults = append(faults, f.diskFault(n))
			} else {
				faults = append(faults, f.crash(n, 4*time.Second))
			}
		}
	case kind == 7:
		faults = append(faults, f.flakyLink(nodes[0]))
	case kind == 8:
		faults = append(faults, f.changingPartitions())
	case kind >= 14 && (nodes[0].Host != 0 || nodes[0].Zone != ""):
		faults = append(faults, f.sharedFate(nodes[0]))
	case kind == 9:
		faults = append(faults, f.sleep(nodes[0]), f.sleep(nodes[1]))
	case kind == 5:
		faults = append(faults, f.longAbsence(nodes[0]))
	case kind == 6:
		faults = append(faults, f.diskFault(nodes[0]))
		f.mayLose = false // the other holders stay up
	default:
		faults = append(faults, f.cutLink(nodes[0], nodes[1]))
		for i, n := range nodes[:1+f.rand.IntN(3)] {
			faults = append(faults, f.nodeFault(n, len(nodes)-i > 4))
		}
	}

	if f.rand.IntN(3) == 0 {
		faults = append(faults, f.slowLink(f.pick(1)[0]))
	}

	f.backUp()
	f.SetWeather(weather)
	var running sync.WaitGroup
	for _, fault := range faults {
		running.Go(fault)
	}
	running.Wait()
	f.SetWeather(calm)
	if f.mayLose || f.destroys {
		f.acceptLoss()
	}
	f.await(2*time.Minute, func() error {
		for _, n := range f.Nodes() {
			if status := n.Process().Status(); status.Incomplete+status.ShortOfCopies > 0 {
				return fmt.Errorf("%v has not recovered: %+v", n, status)
			}
		}
		return f.Settled()
	})
	f.notef("recovered")
}

// pick returns some running nodes: neighbours half the time, since they share data.
func (f *faultRun) pick(count int) []*cluster.Node {
	nodes := f.From(overlay.Position(f.rand.Uint64N(f.Space.Size())))
	if f.rand.IntN(2) == 0 {
		f.rand.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	}
	return nodes[:count]
}

func (f *faultRun) upTo(limit time.Duration) time.Duration {
	return time.Duration(f.rand.Int64N(int64(limit) + 1))
}

func (f *faultRun) saveIfFailed() {
	if !f.Failed() {
		return
	}
	var report strings.Builder
	fmt.Fprintf(&report, "%s\n\nSchedule:\n%s\n\nAssignments:\n%s\nHistory:\n", f.Name(), strings.Join(f.schedule, "\n"), f.assignments())
	for _, e := range f.events {
		fmt.Fprintln(&report, e)
	}
	file, err := os.CreateTemp("", "transnet-faults-*.txt")
	if err == nil {
		defer file.Close()
		_, err = file.WriteString(report.String())
	}
	if err != nil {
		f.Logf("the history was not saved: %v", err)
		return
	}
	f.Logf("the schedule and history are in %s", file.Name())
}
