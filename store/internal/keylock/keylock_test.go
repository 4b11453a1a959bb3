package keylock_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/store/internal/keylock"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

func TestOverlappingBatchesExcludeEachOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		locks := keylock.NewSet(task.NewLife())
		random := rand.New(rand.NewPCG(1, 1))
		inUse := map[string]*atomic.Bool{"a": {}, "b": {}, "c": {}, "d": {}}
		var batches sync.WaitGroup
		for range 50 {
			order := random.Perm(len(inUse))
			keys := []string{string(rune('a' + order[0])), string(rune('a' + order[1]))}
			batches.Go(func() {
				unlock, err := locks.Lock(t.Context(), 1, keys, time.Minute)
				if err != nil {
					t.Error(err)
					return
				}
				defer unlock()
				for _, key := range keys {
					if inUse[key].Swap(true) {
						t.Errorf("%q is held twice", key)
					}
					defer inUse[key].Store(false)
				}
				time.Sleep(time.Millisecond)
			})
		}
		batches.Wait()
	})
}

func TestWaitsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		life := task.NewLife()
		locks := keylock.NewSet(life)
		lock := func(ctx context.Context, collection uint64, want error) {
			t.Helper()
			if _, err := locks.Lock(ctx, collection, []string{"k"}, time.Second); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
		lock(t.Context(), 1, nil)
		lock(t.Context(), 2, nil)
		lock(t.Context(), 1, keylock.ErrBusy)
		brief, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		lock(brief, 1, context.DeadlineExceeded)
		life.Stop()
		lock(t.Context(), 1, storeerr.ErrClosed)
	})
}
