package store_test

import (
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

const repairAfter = 2 * time.Minute

// patient are the options of a ring that waits for a missing holder, as nodes do by default.
func patient(link cluster.Link) cluster.Options {
	return cluster.Options{Link: link, Configure: func(cfg *store.Config) { cfg.RepairAfter = repairAfter }}
}

func (r ring) repairedBytes() (total int64) {
	for _, n := range r.Nodes() {
		total += n.Process().Status().RepairedBytes
	}
	return total
}

func TestStoppedHolderIsReplacedOnlyAfterTheWait(t *testing.T) {
	for missing := range store.Copies {
		inRing(t, 5, patient(cluster.Link{}), func(r ring) {
			r.put(r.Nodes()[0], "c", "k", "old")
			nodes := r.around("c", "k")
			nodes[missing].Stop()
			if ack := r.put(nodes[4], "c", "k", "new"); ack.Copies != 2 {
				r.Fatalf("the write has %d copies", ack.Copies)
			}
			time.Sleep(repairAfter - 5*time.Second)
			status := nodes[(missing+1)%store.Copies].Process().Status()
			if copies := r.copiesOf("c", "k", "new"); copies != 2 || status.ShortOfCopies == 0 {
				r.Fatalf("while holder %d is waited for there are %d copies, and the status is %+v", missing, copies, status)
			}
			time.Sleep(15 * time.Second) // the wait begins with the ring's verdict
			if copies := r.copiesOf("c", "k", "new"); copies != 3 {
				r.Fatalf("after the wait for holder %d there are %d copies", missing, copies)
			}
		})
	}
}

func TestRepairDoesNotWaitWhereItIsNeeded(t *testing.T) {
	for name, cause := range map[string]func(r ring, nodes []*cluster.Node){
		"the holder has died": func(_ ring, nodes []*cluster.Node) { nodes[0].Crash() },
		"a write asks for three copies": func(r ring, nodes []*cluster.Node) {
			nodes[1].Stop()
			time.Sleep(20 * time.Second)
			_, err := put(r.T, nodes[4], "c", "other", "v", store.WriteOptions{MinCopies: 3})
			r.must(err)
		},
		"an operator gives up on the holder": func(r ring, nodes []*cluster.Node) {
			nodes[1].Stop()
			time.Sleep(20 * time.Second)
			for _, n := range r.Nodes() {
				n.Process().Ring.GiveUp(nodes[1].ID)
			}
		},
		"the holder has left": func(r ring, nodes []*cluster.Node) {
			r.must(nodes[1].Process().Leave(r.Context()))
			nodes[1].Stop()
		},
		"a second holder leaves": func(r ring, nodes []*cluster.Node) {
			nodes[1].Stop()
			time.Sleep(20 * time.Second)
			r.must(nodes[2].Process().Leave(r.Context()))
			nodes[2].Stop()
		},
		"the holder is back without its data": func(r ring, nodes []*cluster.Node) {
			nodes[2].Stop()
			time.Sleep(20 * time.Second)
			nodes[2].Restore(cluster.Backup{})
			r.must(nodes[2].Start(nil))
		},
	} {
		t.Run(name, func(t *testing.T) {
			inRing(t, 5, patient(cluster.Link{}), func(r ring) {
				r.put(r.Nodes()[0], "c", "k", "v")
				start := time.Now()
				cause(r, r.around("c", "k"))
				time.Sleep(10 * time.Second)
				if copies := r.copiesOf("c", "k", "v"); copies != 3 || time.Since(start) > time.Minute {
					r.Fatalf("after %v there are %d copies", time.Since(start), copies)
				}
			})
		})
	}
}

func TestRebootCopiesNothing(t *testing.T) {
	testenv.SkipUnlessLong(t)
	inRing(t, 5, patient(shortHaul), func(r ring) {
		r.fill(1, 6<<20)
		for _, n := range r.Nodes()[:2] {
			n.Stop()
			before := r.repairedBytes()
			time.Sleep(20 * time.Second)
			r.must(n.Start(nil))
			r.settle()
			time.Sleep(2 * repairAfter)
			if copied := r.repairedBytes() - before; copied > 0 {
				r.Fatalf("the reboot of %v made the nodes copy %d bytes", n, copied)
			}
		}
	})
}

// failOnce cuts a node off until it is taken for dead and replaced. After its return it counts as flaky.
func (r ring) failOnce(n *cluster.Node) {
	r.split([]*cluster.Node{n})
	time.Sleep(10 * time.Second)
	r.Cut(nil)
	r.calm()
}

func TestFlakyMemberIsSentOnlyWhatItMissed(t *testing.T) {
	testenv.SkipUnlessLong(t)
	// In 12 s the member also gives up on all the others. It is the one that plans for the collection.
	for _, down := range []time.Duration{6 * time.Second, 12 * time.Second} {
		inRing(t, 5, patient(shortHaul), func(r ring) {
			data := r.fill(1, 6<<20)
			nodes := r.From(r.Space.Hash([]byte(data.collections[0])))
			flaky := nodes[0]
			r.failOnce(flaky)
			before := r.repairedBytes()
			puts := r.keepPutting(data, nodes[1:], 300*time.Millisecond, 10)
			for range 4 {
				r.split([]*cluster.Node{flaky})
				time.Sleep(down)
				r.Cut(nil)
				time.Sleep(30*time.Second - down)
			}
			count, _ := puts.stop()
			r.settle()
			// Where fill is at the margin, the puts can tip a node into shedding one small interval. Its share is 14 times that.
			const mostPerRecord, oneShed = 100, 256 << 10
			copied := r.repairedBytes() - before
			r.Logf("down for %v in every 30 s: %d bytes copied", down, copied)
			if copied == 0 || copied > int64(count*mostPerRecord+oneShed) {
				r.Fatalf("%d bytes were copied for %d small puts", copied, count)
			}
		})
	}
}

func TestLinkThatReturnsDuringTheVerdictsCostsNoCopy(t *testing.T) {
	testenv.SkipUnlessLong(t)
	opts := patient(shortHaul)
	opts.Volatile = true
	for down := 4500 * time.Millisecond; down < 8*time.Second; down += 700 * time.Millisecond {
		opts.Seed++
		inRing(t, 5, opts, func(r ring) {
			r.fill(1, 6<<20)
			for _, n := range r.Nodes() {
				r.failOnce(n)
			}
			before := r.repairedBytes()
			for i, n := range r.Nodes() {
				r.split([]*cluster.Node{n})
				time.Sleep(down + time.Duration(i)*140*time.Millisecond)
				r.Cut(nil)
				time.Sleep(9 * time.Second)
			}
			r.settle()
			if copied := r.repairedBytes() - before; copied > 0 {
				r.Errorf("with links down for about %v, %d bytes were copied", down, copied)
			}
		})
	}
}
