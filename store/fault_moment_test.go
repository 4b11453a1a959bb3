package store_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
	"github.com/trans-net/transnet/store/internal/list"
)

// addWrong notes a fault of a query, which a loss in the collection excuses.
func (h *history) addWrong(e event, collection, format string, args ...any) {
	h.mu.Lock()
	defer h.mu.Unlock()
	e.collection, e.note = collection, fmt.Sprintf(format, args...)
	h.wrong = append(h.wrong, e)
}

// knownVans adds some points to those that exist, and returns the ones of the candidates that do.
func (h *history) knownVans(candidates []string, added ...string) []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, id := range added {
		h.vans[id] = true
	}
	return list.Keep(candidates, func(id string) bool { return h.vans[id] })
}

func (f *faultRun) vanIDs() (ids []string) {
	for i := range 3 {
		ids = append(ids, fmt.Sprint("van", f.era(places), "/", i))
	}
	return ids
}

// listMovingPoints has a box or a nearest search run while points move within its reach.
func (f *faultRun) listMovingPoints(ctx context.Context, p *cluster.Process, rnd *rand.Rand, e event) {
	vans := f.vanIDs()
	existing := f.knownVans(vans)
	var moving sync.WaitGroup
	defer moving.Wait()
	for _, id := range vans {
		values := []string{fmt.Sprint(rnd.Uint64()), fmt.Sprint(rnd.Uint64())}
		moving.Go(func() {
			for _, value := range values {
				van := store.Record{Key: []byte(id), Value: []byte(value), Point: placeOf(value)}
				if _, err := p.Put(ctx, places, []store.Record{van}, store.WriteOptions{}); err == nil && p.Alive() {
					f.knownVans(nil, id)
				}
			}
		})
	}
	for range 3 {
		found, err := collect(p.Box(ctx, places, []float64{-32, -32}, []float64{32, 32}, store.ReadOptions{}))
		if rnd.IntN(3) == 0 && err == nil {
			var nearest []store.Neighbour
			nearest, err = p.Near(ctx, places, []float64{0, 0}, 100, store.ReadOptions{})
			found = list.Map(nearest, func(n store.Neighbour) store.Record { return n.Record })
		}
		ids := slices.Sorted(slices.Values(keysOf(found)))
		if len(slices.Compact(slices.Clone(ids))) < len(ids) {
			f.Errorf("at %v through %s, a query lists a point twice: %q", e.start, e.node, ids)
		}
		if missed := list.Without(existing, ids...); len(missed) > 0 && err == nil && p.Alive() {
			f.addWrong(e, places, "a query misses %q", missed)
		}
	}
}

// holdSnapshots has the owners hear of a snapshot so far apart that several writes fit between.
func holdSnapshots(req *storepb.Request) time.Duration {
	if len(req.Snapshot.GetCollections()) == 0 {
		return 0
	}
	return rand.N(300 * time.Millisecond)
}

// exportUnderWrites takes a snapshot of two collections while it writes new keys to them, one after another.
func (f *faultRun) exportUnderWrites(ctx context.Context, p *cluster.Process, rnd *rand.Rand, e event) {
	writes := make([]place, 6)
	for i := range writes {
		writes[i] = place{[]string{words, locks}[rnd.IntN(2)], fmt.Sprintf("%c/%x", 'a'+rnd.IntN(26), rnd.Uint64())}
	}
	var writing sync.WaitGroup
	sent := 0
	writing.Go(func() {
		for err := error(nil); err == nil && sent < len(writes); sent++ {
			_, err = p.Put(ctx, writes[sent].collection, []store.Record{{Key: []byte(writes[sent].key)}}, store.WriteOptions{})
		}
	})
	snapshot, err := p.Snapshot(ctx, words, locks)
	writing.Wait()
	for _, at := range writes[:sent] {
		_, _ = p.Delete(ctx, at.collection, []byte(at.key), store.WriteOptions{}) // which the snapshot must not show
	}
	if err != nil {
		return
	}
	defer snapshot.Close()
	exported := map[place]bool{}
	for _, name := range []string{words, locks} {
		records, err := collect(snapshot.Range(ctx, name, store.Span{}, store.ReadOptions{}))
		if err != nil || !p.Alive() {
			return
		}
		for _, key := range keysOf(records) {
			exported[place{name, key}] = true
		}
	}
	for i, earlier := range writes[:len(writes)-1] {
		if exported[writes[i+1]] && !exported[earlier] {
			f.addWrong(e, earlier.collection, "a snapshot has %v without %v", writes[i+1], earlier)
		}
	}
}
