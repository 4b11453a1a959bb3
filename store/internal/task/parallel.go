package task

import (
	"sync"
	"sync/atomic"
)

// InParallel calls work for each item at once, and returns the results in the items' order.
func InParallel[T, R any](items []T, work func(T) R) []R {
	results := make([]R, len(items))
	var wg sync.WaitGroup
	for i, item := range items {
		if i == len(items)-1 {
			results[i] = work(item)
		} else {
			wg.Go(func() { results[i] = work(item) })
		}
	}
	wg.Wait()
	return results
}

// AtMost is InParallel for a long list, of which it works on no more than limit items at a time.
func AtMost[T, R any](limit int, items []T, work func(T) R) []R {
	results := make([]R, len(items))
	var taken atomic.Int64
	var wg sync.WaitGroup
	for range min(limit, len(items)) {
		wg.Go(func() {
			for i := int(taken.Add(1)) - 1; i < len(items); i = int(taken.Add(1)) - 1 {
				results[i] = work(items[i])
			}
		})
	}
	wg.Wait()
	return results
}

// A Signal wakes one loop, however often it is raised meanwhile.
type Signal chan struct{}

// NewSignal returns a signal that has not been raised.
func NewSignal() Signal { return make(Signal, 1) }

// Raise wakes the loop without waiting for it.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
