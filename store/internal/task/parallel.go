package task

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
)

// InParallel calls work for each item at once, and returns the results in the items' order.
func InParallel[T, R any](items []T, work func(T) R) []R { return AtMost(len(items), items, work) }

// AtMost is InParallel for a long list, of which it works on no more than limit items at a time.
func AtMost[T, R any](limit int, items []T, work func(T) R) []R {
	results := make([]R, len(items))
	var taken atomic.Int64
	worker := func() {
		for i := int(taken.Add(1)) - 1; i < len(items); i = int(taken.Add(1)) - 1 {
			results[i] = work(items[i])
		}
	}
	var others sync.WaitGroup
	for range min(limit, len(items)) - 1 {
		others.Go(worker)
	}
	worker()
	others.Wait()
	return results
}

// Where tests all items in parallel, and returns those that pass.
func Where[T any](items []T, test func(T) bool) (passed []T) {
	for i, ok := range InParallel(items, test) {
		if ok {
			passed = append(passed, items[i])
		}
	}
	return passed
}

// Gather is AtMost for work that returns lists, which it joins. The first failure cancels the rest, and is returned.
func Gather[T, R any](ctx context.Context, limit int, items []T, work func(context.Context, T) ([]R, error)) ([]R, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var first sync.Once
	var failure error
	lists := AtMost(limit, items, func(item T) []R {
		results, err := work(ctx, item)
		if err != nil {
			first.Do(func() { failure = err; fail(err) })
		}
		return results
	})
	if failure != nil {
		return nil, failure
	}
	return slices.Concat(lists...), nil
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
