package store_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/cluster"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/task"
)

// The functions here make their random choices at once, and return the fault to run.

// spell returns a fault that begins within the given time, and ends after a while.
func (f *faultRun) spell(within time.Duration, what string, begin, end func()) func() {
	wait, length := 2*time.Second+f.upTo(within), f.upTo(14*time.Second)
	return func() {
		time.Sleep(wait)
		f.notef("%s for %v", what, length)
		begin()
		time.Sleep(length)
		end()
	}
}

func (f *faultRun) nodeFault(n *cluster.Node, mayLeave bool) func() {
	const within = 4 * time.Second
	switch kind := f.rand.IntN(9); {
	case kind == 0 && mayLeave:
		return f.spell(within, fmt.Sprint(n, " leaves"), func() {
			if err := n.Process().Leave(f.Context()); err != nil {
				f.notef("%v stays: %v", n, err)
				return
			}
			n.Crash()
		}, func() {})
	case kind == 1:
		return f.spell(within, fmt.Sprint(n, " is full"), func() { n.FillDisk(true) }, func() { n.FillDisk(false) })
	case kind <= 3:
		return f.spell(within, fmt.Sprint(n, " is frozen"), func() { n.Freeze(true) }, func() { n.Freeze(false) })
	case kind <= 5:
		return f.sleep(n)
	case kind == 6:
		stall := &cluster.Trouble{Stall: f.upTo(5 * time.Second)}
		return f.spell(within, fmt.Sprintf("the syncs of %v take %v", n, stall.Stall), func() { n.SetTrouble(stall) }, func() { n.SetTrouble(nil) })
	}
	return f.crash(n, within)
}

// sleep has a host sleep a few times. Others write every key meanwhile, and it is asked for them as it wakes.
func (f *faultRun) sleep(n *cluster.Node) func() {
	rnd := rand.New(rand.NewPCG(f.rand.Uint64(), 4))
	onEveryKey := func(n *cluster.Node, p *cluster.Process, act func(*cluster.Process, *rand.Rand, event)) {
		var all sync.WaitGroup
		defer all.Wait()
		for _, name := range faultCollections {
			for _, key := range f.keysIn(name) {
				own, e := rand.New(rand.NewPCG(rnd.Uint64(), 5)), event{collection: name, key: key, node: n.String(), start: f.now()}
				all.Go(func() { act(p, own, e) })
			}
		}
	}
	return func() {
		for _, longest := range []time.Duration{0, 14 * time.Second} {
			time.Sleep(time.Duration(rnd.Int64N(int64(4 * time.Second))))
			more := time.Duration(rnd.Int64N(int64(longest) + 1))
			f.notef("%v sleeps while others write, and for %v more", n, more)
			n.Sleep(true)
			ctx, cancel := context.WithTimeout(f.Context(), 3*time.Second)
			if other, p := f.anyProcess(rnd); p != nil {
				onEveryKey(other, p, func(p *cluster.Process, rnd *rand.Rand, e event) { f.write(ctx, p, rnd, e) })
			}
			cancel()
			time.Sleep(more)
			n.Sleep(false)
			onEveryKey(n, n.Process(), func(p *cluster.Process, _ *rand.Rand, e event) { f.read(f.Context(), p, e) })
		}
	}
}

func (f *faultRun) crash(n *cluster.Node, within time.Duration) func() {
	return f.spell(within, fmt.Sprint(n, " crashes"), n.Crash, func() { f.restart(n) })
}

func (f *faultRun) restart(n *cluster.Node) {
	if err := n.Start(nil); err != nil {
		f.Errorf("%v does not restart: %v", n, err)
	}
}

// outage takes away every holder of some keys, for long enough that all are declared dead.
func (f *faultRun) outage(holders []*cluster.Node) (faults []func()) {
	const least = 12 * time.Second
	for _, n := range holders {
		if f.rand.IntN(2) == 0 {
			faults = append(faults, f.spell(0, fmt.Sprint(n, " is frozen for ", least, " and"), func() { n.Freeze(true); time.Sleep(least) }, func() { n.Freeze(false) }))
		} else {
			faults = append(faults, f.spell(0, fmt.Sprint(n, " crashes for ", least, " and"), func() { n.Crash(); time.Sleep(least) }, func() { f.restart(n) }))
		}
	}
	return faults
}

func (f *faultRun) deaths(nodes []*cluster.Node) func() {
	f.destroys = true
	return f.spell(4*time.Second, fmt.Sprint(nodes, " die for good"), func() {
		for _, n := range nodes {
			n.Crash()
		}
	}, func() {})
}

// sharedFate takes away a node's host or zone: by a cut, by a crash or for good.
func (f *faultRun) sharedFate(of *cluster.Node) func() {
	shares := func(n *cluster.Node) bool { return n.Host == of.Host && n.Zone == of.Zone }
	group, rest := list.Keep(f.Nodes(), shares), list.Drop(f.Nodes(), shares)
	switch kind := f.rand.IntN(3); {
	case kind == 0:
		return f.partition(group)
	case kind == 1 && len(rest) > 3:
		return f.deaths(group)
	}
	return f.spell(4*time.Second, fmt.Sprint(group, " lose their power"), func() {
		for _, n := range group {
			n.Crash()
		}
	}, func() {
		for _, n := range group {
			f.restart(n)
		}
	})
}

// strayMoves has holders pass some keys on to other nodes, as they would if they were fuller.
func (f *faultRun) strayMoves() func() {
	var moves []func()
	for range f.rand.IntN(4) {
		name, nodes, wait := []string{words, places, presence}[f.rand.IntN(3)], f.pick(len(f.Nodes())), f.upTo(4*time.Second)
		from := string(rune('a' + f.rand.IntN(26)))
		moves = append(moves, func() {
			time.Sleep(wait)
			ctx, cancel := context.WithTimeout(f.Context(), 5*time.Second)
			defer cancel()
			for _, n := range nodes {
				if p := n.Process(); p != nil && !n.Frozen() && p.PassOn(ctx, name, from, nodes[len(nodes)-1].ID) {
					f.notef("%v passes %s on from %q", n, name, from)
					return
				}
			}
		})
	}
	return func() { task.InParallel(moves, func(move func()) bool { move(); return true }) }
}

func (f *faultRun) partition(side []*cluster.Node) func() {
	return f.spell(4*time.Second, fmt.Sprint(side, " are cut off"), func() { f.split(side) }, func() { time.Sleep(5 * time.Second); f.Cut(nil) })
}

// changingPartitions goes from one split to another, with a node frozen somewhere on the way.
func (f *faultRun) changingPartitions() func() {
	var sides [][]*cluster.Node
	var lengths []time.Duration
	for range 3 {
		sides = append(sides, f.pick(2+f.rand.IntN(max(len(f.Nodes())/2-1, 1))))
		lengths = append(lengths, 2*time.Second+f.upTo(10*time.Second))
	}
	n := f.pick(1)[0]
	freeze := f.spell(10*time.Second, fmt.Sprint(n, " is frozen"), func() { n.Freeze(true) }, func() { n.Freeze(false) })
	return func() {
		var frozen sync.WaitGroup
		defer frozen.Wait()
		frozen.Go(freeze)
		for i, side := range sides {
			f.notef("%v are cut off for %v", side, lengths[i])
			f.split(side)
			time.Sleep(lengths[i])
		}
		f.Cut(nil)
	}
}

func (f *faultRun) cutLink(a, b *cluster.Node) func() {
	kind := f.rand.IntN(6)
	if kind > 1 {
		return func() {}
	}
	cut := func(from, to *cluster.Node) bool { return from == a && to == b || kind == 1 && from == b && to == a }
	return f.spell(4*time.Second, fmt.Sprintf("the link from %v to %v is cut (both ways: %v)", a, b, kind == 1), func() { f.Cut(cut) }, func() { f.Cut(nil) })
}

// slowLink makes a link long, and so thin that the storm's few records fill it.
func (f *faultRun) slowLink(n *cluster.Node) func() {
	link := cluster.Link{Delay: f.upTo(150 * time.Millisecond), BytesPerSecond: 20_000 + f.rand.IntN(200_000)}
	begin, end := func() { n.SetLink(link) }, func() { n.SetLink(cluster.Link{}) }
	return f.spell(4*time.Second, fmt.Sprintf("the link of %v is %+v", n, link), begin, end)
}

// flakyLink cuts a node off again and again, for about as long as it takes to be declared dead.
func (f *faultRun) flakyLink(n *cluster.Node) func() {
	down, up := 3*time.Second+f.upTo(5*time.Second), f.upTo(6*time.Second)
	return func() {
		for range 3 {
			time.Sleep(up)
			f.notef("%v is cut off for %v", n, down)
			f.split([]*cluster.Node{n})
			time.Sleep(down)
			f.Cut(nil)
		}
	}
}

func (f *faultRun) joins() func() {
	var joiners []*cluster.Node
	for range max(f.rand.IntN(5)-2, 0) {
		joiners = append(joiners, f.NewNode())
	}
	contacts, wait := f.pick(3), f.upTo(8*time.Second)
	return func() {
		time.Sleep(wait)
		for _, n := range joiners {
			f.notef("%v joins", n)
			if err := n.Start(contacts[0]); err != nil {
				f.Error(err)
				return
			}
			for _, contact := range contacts[1:] {
				n.Process().Ring.Meet(contact.ID) // the first may be gone for good
			}
		}
	}
}

// newLayouts has one node, or two rivals, move the balanced collections at random.
func (f *faultRun) newLayouts() func() {
	var moves []func()
	for _, n := range f.pick(f.rand.IntN(3)) {
		wait := f.upTo(time.Second) * time.Duration(1+7*f.rand.IntN(2))
		for _, target := range []struct {
			name  string
			index bool
		}{{words, false}, {locks, false}, {presence, false}, {places, false}, {places, true}} {
			pieces := f.randomPieces(target.index)
			moves = append(moves, func() {
				time.Sleep(wait)
				if p := n.Process(); p != nil && !n.Frozen() {
					ctx, cancel := context.WithTimeout(f.Context(), 5*time.Second)
					defer cancel()
					f.notef("%v moves %v: %v", n, target, p.ImposeLayout(ctx, target.name, target.index, pieces))
				}
			})
		}
	}
	return func() {
		var running sync.WaitGroup
		for _, move := range moves {
			running.Go(move)
		}
		running.Wait()
	}
}

func (f *faultRun) randomPieces(index bool) []layout.Piece {
	starts := []string{""}
	for range f.rand.IntN(4) {
		start := string(rune('a' + f.rand.IntN(26)))
		if index {
			start = string(point.Append(nil, placeOf(fmt.Sprint(f.rand.Uint64()))))
		}
		starts = append(starts, start)
	}
	slices.Sort(starts)
	var pieces []layout.Piece
	for _, start := range slices.Compact(starts) {
		pieces = append(pieces, layout.Piece{From: start, Position: overlay.Position(f.rand.Uint64N(f.Space.Size()))})
	}
	return pieces
}
