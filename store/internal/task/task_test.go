package task_test

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

func TestStopWaitsForWorkAndRefusesMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		life := task.NewLife()
		var slept error
		life.Go(func() {
			err := life.Sleep(t.Context(), time.Hour)
			time.Sleep(time.Second)
			slept = err
		})
		life.Stop()
		if !errors.Is(slept, storeerr.ErrClosed) {
			t.Errorf("the sleep ended with %v", slept)
		}
		if life.Enter() || life.Go(func() {}) {
			t.Error("a life that has stopped took more work")
		}
	})
}

func TestTimeoutEndsWithTheLife(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		life := task.NewLife()
		ctx, cancel := life.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		life.Stop()
		synctest.Wait()
		if ctx.Err() == nil {
			t.Error("the context outlived the life")
		}
	})
}

func TestInParallelOverlapsAndKeepsTheOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		pauses := []time.Duration{3, 1, 2}
		got := task.InParallel(pauses, func(d time.Duration) time.Duration {
			time.Sleep(d)
			return time.Since(start)
		})
		if !slices.Equal(got, pauses) {
			t.Errorf("the items ended after %v, want %v", got, pauses)
		}
	})
}
