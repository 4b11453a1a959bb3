package store_test

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
	"github.com/trans-net/transnet/store/internal/layout"
)

func (r ring) conflicts(collection string) map[string]string {
	r.Helper()
	found := map[string]string{}
	for _, n := range r.Nodes() {
		for c, err := range n.Process().Conflicts(collection) {
			r.must(err)
			found[string(c.Key)] = string(c.Value)
			if c.Deleted {
				found[string(c.Key)] = "deleted"
			}
		}
	}
	return found
}

func TestWritesThatLoseAfterAPartitionAreSetAside(t *testing.T) {
	for seed := range uint64(4) {
		inRing(t, 4+int(seed), cluster.Options{Seed: seed}, func(r ring) {
			r.load("c", map[string]string{"both": "old", "deleted": "old", "one side": "old", "same": "old"})
			nodes := r.around("c", "both")
			left, right := nodes[0], nodes[1]
			r.split([]*cluster.Node{left, nodes[len(nodes)-1]})
			written := map[string][]string{"both": {"left", "right"}, "deleted": {"deleted", "right"}}
			r.put(left, "c", "both", "left")
			r.put(right, "c", "both", "right")
			r.del(left, "c", "deleted")
			r.put(right, "c", "deleted", "right")
			r.put(left, "c", "same", "new")
			r.put(right, "c", "same", "new")
			for i := range 20 {
				r.put(left, "c", "one side", fmt.Sprint(i))
			}
			time.Sleep(20 * time.Second) // until no request is waiting to cross
			r.Cut(nil)
			r.settle()
			time.Sleep(30 * time.Second)

			lost := r.conflicts("c")
			for key, want := range written {
				won, _ := r.get(left, "c", key)
				got := []string{cmp.Or(won, "deleted"), lost[key]}
				if slices.Sort(got); !slices.Equal(got, want) {
					r.Errorf("%s is %q, and %q is set aside", key, won, lost[key])
				}
			}
			if len(lost) != len(written) {
				r.Errorf("set aside: %v", lost)
			}

			for _, n := range nodes {
				status := n.Process().Status()
				discarded, err := n.Process().DiscardSetAside("c")
				if err != nil || discarded != status.Conflicts || status.SetAside != discarded {
					r.Errorf("discarded %d, %v, with %+v", discarded, err, status)
				}
				n.Crash()
				r.restartAndWait(n)
				if status := n.Process().Status(); status.SetAside > 0 {
					r.Errorf("after discarding: %+v", status)
				}
			}
		})
	}
}

func TestLeaveWithoutAnHeirIsRefusedQuickly(t *testing.T) {
	const limit = 5 * time.Second
	t.Run("the only peer has just stopped", func(t *testing.T) {
		inRing(t, 2, cluster.Options{}, func(r ring) {
			data, nodes, start := r.spread("c", 50), r.Nodes(), time.Now()
			nodes[1].Freeze(true)
			r.wantError(nodes[0].Process().Leave(r.Context()), store.ErrUnavailable)
			if took := time.Since(start); took > limit {
				r.Errorf("the refusal took %v", took)
			}
			r.wantAll(nodes[0], "c", data)
		})
	})
	for size := 2; size <= 5; size++ {
		t.Run(fmt.Sprint("all of ", size, " leave together"), func(t *testing.T) {
			inRing(t, size, cluster.Options{}, func(r ring) {
				data, start := r.spread("c", 50), time.Now()
				var leaving sync.WaitGroup
				for _, n := range r.Nodes() {
					leaving.Go(func() {
						if n.Process().Leave(r.Context()) == nil {
							n.Stop()
						}
					})
				}
				leaving.Wait()
				if took := time.Since(start); took > limit || len(r.Nodes()) == 0 {
					r.Fatalf("after %v, %d nodes stay", took, len(r.Nodes()))
				}
				r.wantAll(r.Nodes()[0], "c", data)
				r.wantCopies(len(data))
			})
		})
	}
}

func TestPutOnItsOwnerKeepsItsDeadline(t *testing.T) {
	inRing(t, 3, cluster.Options{Volatile: true}, func(r ring) {
		r.put(r.Nodes()[0], "c", "k", "v")
		nodes := r.around("c", "k")
		r.wantValue(nodes[0], "c", "k", "v")
		nodes[1].Freeze(true)
		const deadline = 100 * time.Millisecond
		ctx, cancel := context.WithTimeout(r.Context(), deadline)
		defer cancel()
		start := time.Now()
		_, err := nodes[0].Process().Put(ctx, "c", []store.Record{{Key: []byte("k")}}, store.WriteOptions{})
		r.wantError(err, store.ErrUncertain)
		if took := time.Since(start); took != deadline {
			r.Errorf("it returned after %v", took)
		}
	})
}

func TestLossesAreFoundThoughTheDescriptorsExceedAMessage(t *testing.T) {
	inRing(t, 2, cluster.Options{Volatile: true}, func(r ring) {
		// Pieces that all lie at one position make a large descriptor, and little work.
		const collections, size = 6, 900
		pieces := []layout.Piece{{}}
		for i := range size {
			pieces = append(pieces, layout.Piece{From: fmt.Sprintf("%01000d", i)})
		}
		for i := range collections {
			name := fmt.Sprint("c", i)
			r.put(r.Nodes()[0], name, "k", "v")
			r.must(r.any().ImposeLayout(r.Context(), name, false, pieces))
		}
		if losses, err := r.any().Losses(r.Context()); err != nil || len(losses) > 0 {
			r.Fatalf("%+v, %v", losses, err)
		}
	})
}
