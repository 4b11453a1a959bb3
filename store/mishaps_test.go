package store_test

import (
	"context"
	"fmt"
	"maps"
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

func TestWritesOfAHistoryThatWasGivenUpOnAreSetAside(t *testing.T) {
	for seed := range uint64(3) {
		inRing(t, 4+int(seed), cluster.Options{Seed: seed}, func(r ring) {
			r.load("c", map[string]string{"both": "old", "deleted": "old", "one side": "old", "same": "old"})
			r.wantCopies(4)
			nodes := r.around("c", "both")
			kept, givenUp := nodes[0], nodes[1]
			r.split([]*cluster.Node{kept, nodes[len(nodes)-1]})
			time.Sleep(20 * time.Second)
			_, err := kept.Process().AcceptLoss(r.Context())
			r.must(err)
			r.put(kept, "c", "both", "kept")
			r.put(givenUp, "c", "both", "lost")
			r.del(givenUp, "c", "deleted")
			r.put(kept, "c", "same", "new")
			r.put(givenUp, "c", "same", "new")
			r.put(kept, "c", "one side", "new")
			r.Cut(nil)
			r.wantCopies(4)
			r.wantAll(givenUp, "c", map[string]string{"both": "kept", "deleted": "old", "one side": "new", "same": "new"})
			if lost := r.conflicts("c"); !maps.Equal(lost, map[string]string{"both": "lost", "deleted": "deleted"}) {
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

func TestLeaveWithoutATakerIsRefusedQuickly(t *testing.T) {
	const limit = 5 * time.Second
	t.Run("the only peer has just stopped", func(t *testing.T) {
		inRing(t, 2, cluster.Options{}, func(r ring) {
			data, nodes, start := r.spread("c", 50), r.Nodes(), time.Now()
			nodes[1].Freeze(true)
			r.wantError(nodes[0].Process().Leave(r.Context()), store.ErrUnavailable)
			if took := time.Since(start); took > limit {
				r.Errorf("the refusal took %v", took)
			}
			nodes[1].Freeze(false)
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
		nodes[2].Freeze(true)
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
