package store_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/routerdata"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

func TestAbsentHolderKeepsItsVote(t *testing.T) {
	stops := map[string]func(*cluster.Node){"stopped": (*cluster.Node).Stop, "killed": (*cluster.Node).Crash}
	for name, stop := range stops {
		for first := range store.Copies {
			t.Run(fmt.Sprint(name, " from holder ", first), func(t *testing.T) {
				inRing(t, 3, cluster.Options{}, func(r ring) {
					r.put(r.Nodes()[0], "c", "k", "old")
					nodes := r.around("c", "k")
					c, b, a := nodes[first], nodes[(first+1)%3], nodes[(first+2)%3]
					stop(c)
					r.put(a, "c", "k", "new")
					r.settle()
					stop(b)
					r.settle()
					_, err := r.get(a, "c", "k")
					r.wantError(err, store.ErrIncomplete)
					r.must(c.Start(nil))
					r.settle()
					r.wantValue(c, "c", "k", "new")
					r.put(c, "c", "k", "last")
				})
			})
		}
	}
}

func TestHolderThatWasGivenUpOnLosesItsVote(t *testing.T) {
	inRing(t, 3, cluster.Options{}, func(r ring) {
		data, nodes := r.spread("c", 20), r.Nodes()
		nodes[2].Crash()
		time.Sleep(20 * time.Second)
		for _, n := range nodes[:2] {
			n.Process().Ring.GiveUp(nodes[2].ID)
		}
		time.Sleep(20 * time.Second)
		r.must(nodes[1].Process().Leave(r.Context()))
		nodes[1].Crash()
		r.wantAll(nodes[0], "c", data)
		r.put(nodes[0], "c", "7", "alone")
	})
}

func TestSlowHolderDelaysNothing(t *testing.T) {
	inRing(t, 4, cluster.Options{}, func(r ring) {
		r.put(r.Nodes()[0], "c", "k", "v")
		nodes := r.around("c", "k")
		r.put(nodes[3], "c", "k", "v")
		nodes[1].SetLink(cluster.Link{Delay: 300 * time.Millisecond})
		start := time.Now()
		for i := range 10 {
			r.put(nodes[3], "c", fmt.Sprint(i), "v")
			r.wantValue(nodes[3], "c", fmt.Sprint(i), "v")
		}
		r.wantAtMost("ten puts and gets", time.Since(start), 200*time.Millisecond)
		r.wantCopies(11)
	})
}

func TestReadTakesOneRoundTrip(t *testing.T) {
	inRing(t, 5, cluster.Options{Link: longHaul}, func(r ring) {
		r.SetWeather(cluster.Weather{})
		r.put(r.Nodes()[0], "c", "k", "v")
		for _, n := range r.Nodes() {
			r.wantValue(n, "c", "k", "v")
			start := time.Now()
			r.wantValue(n, "c", "k", "v")
			r.wantAll(n, "c", map[string]string{"k": "v"})
			r.wantAtMost("a get and a scan", time.Since(start), 2*longTrip+2*time.Millisecond)
		}
	})
}

func TestReadAsksOneNearHolderUnlessItIsLate(t *testing.T) {
	inRing(t, 4, cluster.Options{Link: cluster.Link{Delay: 200 * time.Microsecond}}, func(r ring) {
		r.put(r.Nodes()[0], "c", "k", "v")
		nodes := r.around("c", "k")
		for range 5 { // the first gets learn the holders, their term, and how near they are
			r.wantValue(nodes[3], "c", "k", "v")
			time.Sleep(time.Millisecond)
		}
		var asked atomic.Int64
		r.SetWeather(cluster.Weather{Watch: func(_ *cluster.Node, req *storepb.Request, _ int) {
			if req.Confirm != nil {
				asked.Add(1)
			}
		}})
		for range 10 {
			r.wantValue(nodes[3], "c", "k", "v")
			time.Sleep(time.Millisecond)
		}
		if count := asked.Load(); count < 10 || count > 11 { // the sender's first confirmation asks both
			r.Errorf("ten gets took %d confirmations", asked.Load())
		}
		for _, otherHolder := range nodes[1:3] {
			otherHolder.Freeze(true)
			began := time.Now()
			r.wantValue(nodes[3], "c", "k", "v")
			r.wantAtMost("a get with another holder frozen", time.Since(began), 25*time.Millisecond)
			otherHolder.Freeze(false)
		}
	})
}

func TestFiveCopiesOutliveTwoHoldersAndAMinorityAnswersNothing(t *testing.T) {
	inRing(t, 8, cluster.Options{}, func(r ring) {
		r.create("c", store.Schema{Copies: 5})
		r.create("seven", store.Schema{Copies: 7})
		_, err := put(r.T, r.Nodes()[0], "seven", "k", "v", store.WriteOptions{MinCopies: 7})
		r.must(err)
		nodes := r.around("c", "k")
		for _, n := range nodes[:2] {
			r.put(n, "c", "k", "old")
		}
		r.split(nodes[:2])
		r.put(nodes[2], "c", "k", "new")
		for _, n := range nodes[:2] {
			if records, err := collect(n.Process().Range(r.Context(), "c", store.Span{}, store.ReadOptions{})); err == nil {
				r.Errorf("the minority's scan gave %v", records)
			}
		}
		r.Cut(nil)
		r.settle()
		r.await(time.Minute, func() error {
			if five, seven := r.copiesOf("c", "k", "new"), r.copiesOf("seven", "k", "v"); five != 5 || seven != 7 {
				return fmt.Errorf("there are %d and %d copies", five, seven)
			}
			return nil
		})
	})
}

func TestMinorityNeitherCreatesNorDrops(t *testing.T) {
	inRing(t, 6, cluster.Options{}, func(r ring) {
		nodes := r.around("c", "k")
		r.put(nodes[0], "c", "k", "v")
		r.split([]*cluster.Node{nodes[0], nodes[3], nodes[4]})
		time.Sleep(20 * time.Second)
		r.wantError(nodes[0].Process().DropCollection(r.Context(), "c", store.WriteOptions{}), store.ErrIncomplete)
		made := 0
		for _, n := range nodes[:2] {
			if _, err := n.Process().CreateCollection(r.Context(), locks, store.Schema{}); err == nil {
				made++
			}
		}
		if made != 1 {
			r.Errorf("%d sides made the collection", made)
		}
		r.wantValue(nodes[1], "c", "k", "v")
	})
}

// apart moves the collection "c" to the three nodes that do not hold its name, and returns the two groups.
func (r ring) apart() (catalog, data []*cluster.Node) {
	nodes := r.around("c", "k")
	r.put(nodes[0], "c", "k", "v")
	r.moveTo("c", keyspace.Everything, nodes[3:])
	return nodes[:3], nodes[3:]
}

func TestDropNeedsAMajorityOfTheData(t *testing.T) {
	inRing(t, 6, cluster.Options{}, func(r ring) {
		catalog, data := r.apart()
		r.split(data)
		time.Sleep(20 * time.Second)
		r.wantError(catalog[0].Process().DropCollection(r.Context(), "c", store.WriteOptions{}), store.ErrIncomplete)
		r.put(data[2], "c", "k", "without the catalog")
		r.Cut(nil)
		r.settle()
		r.wantValue(catalog[0], "c", "k", "without the catalog")
	})
}

func TestUnfinishedDropIsResumed(t *testing.T) {
	inRing(t, 6, cluster.Options{}, func(r ring) {
		catalog, data := r.apart()
		r.SetWeather(cluster.Weather{Watch: func(_ *cluster.Node, req *storepb.Request, _ int) {
			if req.Confirm != nil && req.Layout.GetSealed() {
				catalog[0].Freeze(true)
			}
		}})
		dropper := catalog[0].Process()
		dropped := make(chan error)
		go func() { dropped <- dropper.DropCollection(r.Context(), "c", store.WriteOptions{}) }()
		time.Sleep(time.Second)
		catalog[0].Crash()
		if err := <-dropped; err == nil {
			r.Fatal("the drop was finished by the node that began it")
		}
		r.wantCopies(0)
		_, err := r.get(data[0], "c", "k")
		r.wantError(err, store.ErrUnknownCollection)
	})
}

func TestFirstScanAfterManyKeysExpireWritesFewTombstones(t *testing.T) {
	inRing(t, 3, cluster.Options{Volatile: true}, func(r ring) {
		const count = 20_000
		n := r.Nodes()[0]
		r.put(n, "c", "lasting", "v")
		records := make([]store.Record, count)
		for i := range records {
			records[i] = store.Record{Key: fmt.Append(nil, i), Expires: time.Now().Add(time.Minute)}
		}
		_, err := n.Process().Put(r.Context(), "c", records, store.WriteOptions{})
		r.must(err)
		time.Sleep(time.Until(records[count-1].Expires) + 10*time.Millisecond)
		r.wantAll(n, "c", map[string]string{"lasting": "v"})
		buried := 0
		for _, record := range records {
			if stored := n.Process().Stored("c", string(record.Key)); stored.GetDeleted() {
				buried++
			}
		}
		if buried > count/2 {
			r.Errorf("the scan waited for %d tombstones", buried)
		}
		for _, n := range r.Nodes() {
			n.SkewClock(-time.Hour)
		}
		time.Sleep(3 * time.Second)
		r.wantAll(n, "c", map[string]string{"lasting": "v"})
	})
}

// wantIndexed waits until a box round everything has exactly the points of a scan, and returns how many that is.
func (r ring) wantIndexed(name string, except ...string) (count int) {
	r.Helper()
	inf := math.Inf(1)
	describe := func(records []store.Record, err error) (lines []string) {
		for _, p := range records {
			if !slices.Contains(except, string(p.Key)) {
				lines = append(lines, fmt.Sprintf("%s=%s@%v", p.Key, p.Value, p.Point))
			}
		}
		return append(slices.Sorted(slices.Values(lines)), fmt.Sprint(err))
	}
	r.await(time.Minute, func() error {
		byID := describe(collect(r.any().Range(r.Context(), name, store.Span{}, store.ReadOptions{})))
		inBox := describe(collect(r.any().Box(r.Context(), name, []float64{-inf, -inf}, []float64{inf, inf}, store.ReadOptions{})))
		if count = len(byID) - 1; !slices.Equal(byID, inBox) || byID[count] != "<nil>" {
			return fmt.Errorf("the index has %.2000s, and the points are %.2000s", fmt.Sprint(inBox), fmt.Sprint(byID))
		}
		return nil
	})
	return count
}

func (r ring) putPoints(name string, count, round int) {
	r.Helper()
	records := make([]store.Record, count)
	for i := range records {
		value := fmt.Sprint(i, "/", round)
		records[i] = store.Record{Key: fmt.Appendf(nil, "%03d", i), Value: fmt.Appendf(nil, "%8s", value), Point: placeOf(value)}
	}
	_, err := r.any().Put(r.Context(), name, records, store.WriteOptions{})
	r.must(err)
}

func TestIndexRebuildsItselfAfterALoss(t *testing.T) {
	inRing(t, 9, cluster.Options{}, func(r ring) {
		const count = 300
		r.create("c", store.Schema{Placement: store.Ring, Bounds: []store.Bounds{{Min: -32, Max: 32}, {Min: -32, Max: 32}}})
		r.putPoints("c", count, 0)
		nodes := r.around("c", "000")
		r.moveTo("c", keyspace.Interval{From: "150"}, nodes[4:7])
		for _, n := range nodes[4:7] {
			n.Crash()
		}
		r.settle()
		losses, err := r.any().AcceptLoss(r.Context())
		if err != nil || !slices.ContainsFunc(losses, func(l store.Loss) bool { return l.Index }) {
			r.Fatalf("accepted %+v, %v", losses, err)
		}
		if left := r.wantIndexed("c"); left != count/2 {
			r.Fatalf("%d points are left", left)
		}
	})
}

func TestMovingPointsSoonTakeNoMoreRoomThanStillOnes(t *testing.T) {
	inRing(t, 3, cluster.Options{Volatile: true}, func(r ring) {
		r.putPoints("c", 50, 0)
		r.wantCopies(50)
		still := r.any().Status().Bytes
		for round := range 150 {
			r.putPoints("c", 50, 1+round)
			time.Sleep(time.Second)
		}
		time.Sleep(3 * time.Minute)
		if r.wantIndexed("c"); r.any().Status().Bytes > still*11/10 {
			r.Errorf("still points took %d bytes, and moved ones take %d", still, r.any().Status().Bytes)
		}
	})
}

func TestAvailableCollectionGoesOnApartAndMerges(t *testing.T) {
	inRing(t, 6, cluster.Options{}, func(r ring) {
		r.create("c", store.Schema{Available: true})
		r.load("c", map[string]string{"a": "old", "b": "old", "c": "old"})
		nodes := r.around("c", "a")
		minority, majority := nodes[0], nodes[1]
		r.split([]*cluster.Node{minority, nodes[3], nodes[4]})
		time.Sleep(45 * time.Second)
		r.put(minority, "c", "a", "earlier")
		r.put(majority, "c", "b", "earlier")
		time.Sleep(time.Second) // more than the two sides' clocks differ by
		r.put(majority, "c", "a", "later")
		r.put(minority, "c", "b", "later")
		r.del(majority, "c", "c")
		r.put(majority, "c", "d", "one side")
		r.Cut(nil)
		r.wantCopies(3)
		r.wantAll(minority, "c", map[string]string{"a": "later", "b": "later", "d": "one side"})
		if lost := r.conflicts("c"); len(lost) > 0 {
			r.Errorf("left for an operator: %v", lost)
		}
	})
}

func TestExpiryOnOneSideDoesNotUndoARenewalOnTheOther(t *testing.T) {
	inRing(t, 6, cluster.Options{}, func(r ring) {
		r.create("c", store.Schema{Available: true})
		nodes := r.around("c", "k")
		_, err := put(r.T, nodes[0], "c", "k", "first", store.WriteOptions{TTL: time.Minute, MinCopies: 3})
		r.must(err)
		r.split([]*cluster.Node{nodes[0], nodes[3], nodes[4]})
		time.Sleep(20 * time.Second)
		r.put(nodes[1], "c", "k", "renewed")
		time.Sleep(50 * time.Second)
		r.wantAbsent(nodes[0], "c", "k")
		r.Cut(nil)
		r.wantCopies(1)
		r.wantValue(nodes[0], "c", "k", "renewed")
	})
}

func TestWriteThatALaggingSurvivorLackedIsSetAside(t *testing.T) {
	inRing(t, 3, cluster.Options{}, func(r ring) {
		r.put(r.Nodes()[0], "c", "k", "old")
		r.wantCopies(1)
		nodes := r.around("c", "k")
		nodes[2].Crash()
		r.put(nodes[0], "c", "k", "acknowledged")
		time.Sleep(time.Second) // until no copy of it is on its way
		nodes[0].Crash()
		nodes[1].Crash()
		r.must(nodes[2].Start(nil))
		time.Sleep(30 * time.Second)
		_, err := nodes[2].Process().AcceptLoss(r.Context())
		r.must(errors.Join(err, nodes[0].Start(nil), nodes[1].Start(nil)))
		r.settle()
		r.wantValue(nodes[0], "c", "k", "old")
		if lost := r.conflicts("c"); lost["k"] != "acknowledged" {
			r.Errorf("set aside: %v", lost)
		}
	})
}

func TestSpanDeleteThatWasHeldUpSparesLaterWrites(t *testing.T) {
	inRing(t, 3, cluster.Options{}, func(r ring) {
		r.put(r.Nodes()[0], "c", "k1", "v")
		nodes := r.around("c", "k1")
		var attempt atomic.Pointer[storepb.Request]
		r.SetWeather(cluster.Weather{Watch: func(_ *cluster.Node, req *storepb.Request, _ int) {
			if req.Write.GetSpan() != nil && !req.Write.Rehearsal {
				attempt.Store(proto.CloneOf(req))
			}
		}})
		deleted, err := nodes[1].Process().DeleteSpan(r.Context(), "c", store.Span{Prefix: []byte("k")}, store.WriteOptions{})
		r.put(nodes[2], "c", "k2", "later")
		if late := nodes[0].Process().Handle(r.Context(), nodes[1].ID, attempt.Load()); err != nil || deleted != 1 || !late.OK() {
			r.Fatalf("deleted %d, %v, and the late attempt got %v", deleted, err, late)
		}
		r.wantAll(nodes[0], "c", map[string]string{"k2": "later"})
	})
}

func TestRoutersCollectionsOutliveTheirHoldersAndTheCatalog(t *testing.T) {
	inRing(t, 20, cluster.Options{}, func(r ring) {
		const name = routerdata.Values
		nodes := r.around(name, "k")
		r.put(nodes[0], name, "k", "old")
		for _, n := range nodes[:10] {
			n.Crash()
		}
		start := time.Now()
		r.await(time.Minute, func() error {
			_, err := put(r.T, nodes[14], name, "k", "new", store.WriteOptions{})
			return err
		})
		r.wantValue(nodes[17], name, "k", "new")
		r.wantAtMost("healing", time.Since(start), time.Minute)
		if _, err := r.any().Collection(r.Context(), name); err == nil || !strings.Contains(err.Error(), "catalog") {
			r.Errorf("a loss in the catalog was accepted by itself: %v", err)
		}
	})
}

func TestSteadyDeathsAndJoinsNeedNoOperator(t *testing.T) {
	inRing(t, 16, patient(cluster.Link{}), func(r ring) {
		data := r.spread("c", 200)
		for i := range 20 {
			nodes := r.Nodes()
			nodes[i*i%7].Crash()
			r.must(r.NewNode().Start(nodes[10]))
			time.Sleep(6 * time.Second)
		}
		r.wantCopies(len(data))
		r.wantAll(r.Nodes()[0], "c", data)
	})
}

func TestSlowDiskDoesNotHoldUpNewTerms(t *testing.T) {
	opts := cluster.Options{Configure: func(cfg *store.Config) { cfg.SetTombstoneGrace(shortGrace) }}
	for slow := 1; slow < store.Copies; slow++ {
		inRing(t, 3, opts, func(r ring) {
			r.put(r.Nodes()[0], "c", "k", "v")
			nodes := r.around("c", "k")
			nodes[slow].SetTrouble(&cluster.Trouble{Stall: 20 * time.Second})
			var longest time.Duration
			for began := time.Now(); time.Since(began) < 2*time.Minute; time.Sleep(100 * time.Millisecond) {
				start := time.Now()
				r.put(nodes[0], "c", "k", "v")
				r.del(nodes[0], "c", start.String()) // each purge takes a term
				longest = max(longest, time.Since(start))
			}
			if left := nodes[0].Process().Status().Tombstones; longest > 200*time.Millisecond || left > 300 {
				r.Fatalf("with holder %d slow, writes waited for %v, and %d tombstones are left", slow, longest, left)
			}
			nodes[slow].SetTrouble(nil)
			r.wantCopies(1)
		})
	}
}

func TestHostThatWakesGivesNoOldValue(t *testing.T) {
	for _, length := range []time.Duration{0, time.Minute} {
		inRing(t, 5, cluster.Options{}, func(r ring) {
			r.put(r.Nodes()[0], "c", "k", "old")
			nodes := r.around("c", "k")
			r.wantValue(nodes[0], "c", "k", "old")
			nodes[0].Sleep(true)
			r.put(nodes[1], "c", "k", "new")
			time.Sleep(length)
			nodes[0].Sleep(false)
			r.wantValue(nodes[0], "c", "k", "new")
		})
	}
}
