package task

import "sync"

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
