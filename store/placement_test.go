package store_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
	"github.com/trans-net/transnet/store/internal/list"
)

// equipped returns options under which the i-th node to be made is set up by equip.
func equipped(opts cluster.Options, equip func(i int, n *cluster.Node)) cluster.Options {
	opts.Equip = equip
	return opts
}

// manyCollections makes collections of so many records of 200 bytes, and returns what each of them has.
func (r ring) manyCollections(count, records int) map[string]string {
	data := map[string]string{}
	for i := range records {
		data[fmt.Sprint("key", i)] = strings.Repeat("v", 200)
	}
	for i := range count {
		r.load(fmt.Sprint("c", i), data)
	}
	r.calm()
	return data
}

// calm waits until no node has had anything to hand over for longer than news of fill takes.
func (r ring) calm() {
	r.Helper()
	for before := int64(-1); before != r.repairedBytes(); r.settle() {
		before = r.repairedBytes()
		time.Sleep(10 * time.Second)
	}
}

// bytes returns how much all nodes hold, and the fullest as a multiple of the mean.
func (r ring) bytes() (total int64, fullest float64) {
	sizes := list.Map(r.Nodes(), func(n *cluster.Node) int64 { return n.Process().Status().Bytes })
	for _, size := range sizes {
		total += size
	}
	return total, float64(slices.Max(sizes)) * float64(len(sizes)) / float64(total)
}

func (r ring) wantEven(when string, most float64) {
	r.Helper()
	_, fullest := r.bytes()
	if r.Logf("%s the fullest node has %.2f times the mean", when, fullest); fullest > most {
		r.Errorf("that is more than %v", most)
	}
}

func TestEveryCollectionOutlivesAHostOrAZone(t *testing.T) {
	for name, c := range map[string]struct {
		sizes []int // of the groups that fail together
		zones bool
	}{
		"hosts": {sizes: []int{3, 3, 3}}, "unequal hosts": {sizes: []int{4, 1, 1}},
		"zones": {[]int{2, 2, 2}, true}, "unequal zones": {[]int{6, 2, 1}, true}, "zones of a large ring": {[]int{12, 10, 8}, true},
	} {
		var groups []int
		for group, size := range c.sizes {
			groups = append(groups, slices.Repeat([]int{group}, size)...)
		}
		opts := equipped(cluster.Options{Volatile: true}, func(i int, n *cluster.Node) {
			if n.Zone = fmt.Sprint(groups[i]); !c.zones {
				n.Zone, n.Host = "", uint64(1+groups[i])
			}
		})
		t.Run(name, func(t *testing.T) {
			inRing(t, len(groups), opts, func(r ring) {
				const collections = 30
				data, spread := r.manyCollections(collections, 50), r.spread("ring", 100)
				for _, n := range r.Nodes() {
					if s := n.Process().Status(); s.NeedingHost > 0 || c.zones && s.NeedingZone > 0 {
						r.Errorf("%v is needed: %+v", n, s)
					}
				}
				for _, n := range list.Keep(r.Nodes(), func(n *cluster.Node) bool { return n.Zone == "0" || n.Host == 1 }) {
					n.Crash()
				}
				for i := range collections {
					r.wantAll(r.Nodes()[0], fmt.Sprint("c", i), data)
					r.put(r.Nodes()[1], fmt.Sprint("c", i), "k", "v")
				}
				r.wantAll(r.Nodes()[0], "ring", spread)
			})
		})
	}
}

func TestNodeSaysWhichLossTheNetworkWouldNotSurvive(t *testing.T) {
	opts := equipped(cluster.Options{}, func(i int, n *cluster.Node) { n.Zone, n.Host = fmt.Sprint(i/2), uint64(1+i) })
	inRing(t, 3, opts, func(r ring) {
		for _, n := range r.Nodes() {
			if s := n.Process().Status(); s.NeedingHost > 0 || (s.NeedingZone > 0) != (n.Zone == "0") {
				r.Errorf("a node in zone %s has %+v", n.Zone, s)
			}
		}
	})
}

func TestUnequalDisksFillTogether(t *testing.T) {
	const small, large, valueSize = 2 << 20, 10 << 20, 8 << 10
	opts := equipped(cluster.Options{Volatile: true}, func(i int, n *cluster.Node) { n.MaxStorage = []int64{small, large}[min(i, 1)] })
	for name, keyOf := range map[string]func(i int) (collection, key string){
		"rising keys":      func(i int) (string, string) { return "c", fmt.Sprintf("%06d", i) },
		"random keys":      func(i int) (string, string) { return "c", fmt.Sprint(i * 7919 % 10007) },
		"many collections": func(i int) (string, string) { return fmt.Sprint("c", i%20), fmt.Sprint(i) },
	} {
		t.Run(name, func(t *testing.T) {
			inRing(t, 6, opts, func(r ring) {
				var err error
				for i := 0; err == nil; i++ {
					collection, key := keyOf(i)
					_, err = put(r.T, r.Nodes()[i%6], collection, key, strings.Repeat("v", valueSize), store.WriteOptions{})
				}
				r.wantError(err, store.ErrFull)
				r.calm()
				total, _ := r.bytes()
				used := float64(total) / (small + 5*large)
				if r.Logf("the first refusal came at %.0f%%, after %.2f times that had moved: %v", 100*used, float64(r.repairedBytes())/float64(total), err); used < 0.8 {
					r.Error("that is too early")
				}
			})
		})
	}
}

func TestSmallCollectionsSpreadEvenly(t *testing.T) {
	inRing(t, 10, cluster.Options{Volatile: true}, func(r ring) {
		r.manyCollections(60, 100)
		r.wantEven("with 60 collections", 1.25)
	})
}

func TestJoinMovesLittleMoreThanAShareAndARebootNothing(t *testing.T) {
	sizes := []int{4, 9}
	if testenv.Long() {
		sizes = []int{3, 4, 9, 15, 24}
	}
	for _, size := range sizes {
		inRing(t, size, patient(cluster.Link{}), func(r ring) {
			r.manyCollections(2, 1000*size)
			before := r.repairedBytes()
			r.join(1)
			r.calm()
			total, _ := r.bytes()
			moved := float64(r.repairedBytes()-before) * float64(size+1) / float64(total)
			if r.Logf("the join of node %d moves %.2f shares", size+1, moved); moved > 1.5 {
				r.Error("that is too much")
			}
			r.wantEven("then", 1.25)

			n := r.Nodes()[0]
			n.Stop()
			before = r.repairedBytes()
			time.Sleep(30 * time.Second)
			r.must(n.Start(nil))
			if r.calm(); r.repairedBytes() > before {
				r.Errorf("a reboot moves %d bytes", r.repairedBytes()-before)
			}
		})
	}
}

func TestRisingKeysStayEvenWhileNodesAreReplaced(t *testing.T) {
	testenv.SkipUnlessLong(t)
	opts := patient(cluster.Link{Delay: time.Millisecond})
	opts.Volatile = true
	inRing(t, 10, opts, func(r ring) {
		writer, worst := r.Nodes()[0], 0.0
		for second := range 180 {
			if second%30 == 29 {
				list.Without(r.Nodes(), writer)[second%9].Crash()
				r.must(r.NewNode().Start(writer))
			}
			records := make([]store.Record, 200)
			for i := range records {
				records[i] = store.Record{Key: fmt.Appendf(nil, "%04d%04d", second, i), Value: make([]byte, 200)}
			}
			_, err := writer.Process().Put(r.Context(), "c", records, store.WriteOptions{})
			r.must(err)
			time.Sleep(time.Second)
			if _, fullest := r.bytes(); second >= 59 { // by when a node's share is many times the least that is moved
				worst = max(worst, fullest)
			}
		}
		if r.Logf("meanwhile the fullest node has up to %.2f times the mean", worst); worst > 1.6 {
			r.Error("that is too much")
		}
		r.calm()
		r.wantEven("once quiet", 1.25)
	})
}

func TestFarNodeOwnsNothingForAsLongAsItIsFar(t *testing.T) {
	inRing(t, 5, cluster.Options{Link: cluster.Link{Delay: 5 * time.Millisecond}, Volatile: true}, func(r ring) {
		const collections = 20
		r.manyCollections(collections, 100)
		far, near, before := r.Nodes()[0], r.Nodes()[1:], r.repairedBytes()
		owned := func() (count int) {
			for i := range collections {
				if holders, _ := far.Process().Holders(r.Context(), fmt.Sprint("c", i), []byte("key1")); holders[0] == far.ID {
					count++
				}
			}
			return count
		}
		atFirst := owned()
		far.SetLink(cluster.Link{Delay: 295 * time.Millisecond})
		time.Sleep(time.Minute)
		for round := range 2 { // the first finds the holders
			for i := range collections * len(near) {
				n, name, start := near[i%len(near)], fmt.Sprint("c", i/len(near)), time.Now()
				r.wantValue(n, name, "key1", strings.Repeat("v", 200))
				if r.put(n, name, "key2", strings.Repeat("v", 200)); round > 0 && time.Since(start) > 100*time.Millisecond {
					r.Errorf("a get and a put in %s take %v", name, time.Since(start))
				}
			}
		}
		far.SetLink(cluster.Link{Delay: 5 * time.Millisecond})
		time.Sleep(time.Minute)
		if moved := r.repairedBytes() - before; atFirst == 0 || owned() != atFirst || moved > 10<<10 {
			r.Errorf("the node owned %d collections, and now owns %d; %d bytes have moved", atFirst, owned(), moved)
		}
	})
}

func TestTheMostCentralOfThreeSitesOwnsAllAndKeepsIt(t *testing.T) {
	inRing(t, 3, cluster.Options{Volatile: true}, func(r ring) {
		for i, n := range r.Nodes() { // round trips of 30, 80 and 100 ms
			n.SetLink(cluster.Link{Delay: []time.Duration{12500, 37500, 2500}[i] * time.Microsecond})
		}
		const collections = 9
		r.manyCollections(collections, 10)
		time.Sleep(time.Minute)
		before := r.any().Assignments()
		for i := range collections {
			if owner := r.around(fmt.Sprint("c", i), "key1")[0]; owner != r.Nodes()[2] {
				r.Errorf("%v owns collection %d", owner, i)
			}
		}
		time.Sleep(5 * time.Minute)
		if lines := func(assignments string) []string { return slices.Sorted(strings.Lines(assignments)) }; !slices.Equal(lines(r.any().Assignments()), lines(before)) {
			r.Errorf("the assignments have gone from\n%s\nto\n%s", before, r.any().Assignments())
		}
	})
}

func TestNewZoneOrCapacityTakesARestartAndLosesNothing(t *testing.T) {
	inRing(t, 6, patient(cluster.Link{}), func(r ring) {
		data := r.manyCollections(10, 500)
		for i, n := range r.Nodes() {
			n.Stop()
			n.Zone, n.MaxStorage = fmt.Sprint(i/2), []int64{1 << 20, 3 << 20}[i%2]
			r.must(n.Start(nil))
			r.calm()
		}
		for _, n := range r.Nodes() {
			if s := n.Process().Status(); s.NeedingZone > 0 || float64(s.Bytes) > 0.35*float64(s.Capacity) {
				r.Errorf("%v has %+v", n, s)
			}
		}
		for i := range 10 {
			r.wantAll(r.Nodes()[0], fmt.Sprint("c", i), data)
		}
	})
}

func TestHistoriesWithNoHolderInCommonMeet(t *testing.T) {
	inRing(t, 8, cluster.Options{}, func(r ring) {
		r.create("c", store.Schema{Available: true})
		r.put(r.Nodes()[0], "c", "old", "v")
		nodes := r.around("c", "old")
		r.wantValue(nodes[7], "c", "old", "v")
		r.split(nodes[:4])
		r.await(2*time.Minute, func() error {
			_, err := put(r.T, nodes[7], "c", "new", "v", store.WriteOptions{})
			return err
		})
		r.Cut(nil)
		r.wantCopies(2)
		for _, n := range nodes {
			r.await(time.Minute, func() error {
				if got, err := collect(n.Process().Range(r.Context(), "c", store.Span{}, store.ReadOptions{})); len(got) != 2 {
					return fmt.Errorf("%v sees %q: %w", n, keysOf(got), err)
				}
				return nil
			})
		}
	})
}

func TestCollectionSpreadsThoughItIsTooSmallToChangeAnyFill(t *testing.T) {
	inRing(t, 6, cluster.Options{Volatile: true}, func(r ring) {
		archive, records := map[string]string{}, make([]store.Record, 8000)
		for i := range 120 {
			archive[fmt.Sprint(i)] = strings.Repeat("v", 100<<10)
		}
		for i := range records {
			records[i].Key = fmt.Append(nil, i)
		}
		r.load("archive", archive)
		r.calm()
		r.feed("c", store.Schema{}, records, 0)
		r.wantBalance("c", len(records), 1.25)
		r.wantEven("with both", 1.25)
	})
}

func TestRingsSettleThoughNodesShareTheirPositions(t *testing.T) {
	for seed := range uint64(12) {
		inRing(t, 3+int(seed%4), cluster.Options{Seed: seed, Symbols: 3, Volatile: true}, func(r ring) {
			r.create("c", store.Schema{Placement: store.Ring})
			for key := range 6 {
				r.put(r.Nodes()[0], "c", fmt.Sprint(key), "v")
			}
			r.wantCopies(6)
			r.settle()
		})
	}
}
