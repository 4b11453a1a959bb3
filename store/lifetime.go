package store

import (
	"context"
	"sync"
	"time"
)

// A lifetime owns a store's goroutines, and keeps its database open for the calls in progress.
type lifetime struct {
	ctx    context.Context
	cancel context.CancelFunc

	mu     sync.RWMutex // keeps enter from racing with stop
	active sync.WaitGroup
}

func newLifetime() *lifetime {
	ctx, cancel := context.WithCancel(context.Background())
	return &lifetime{ctx: ctx, cancel: cancel}
}

// enter reports whether the store is open. If so it stays open until exit.
func (l *lifetime) enter() bool {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.ctx.Err() != nil {
		return false
	}
	l.active.Add(1)
	return true
}

func (l *lifetime) exit() { l.active.Done() }

func (l *lifetime) stop() {
	l.mu.Lock()
	l.cancel()
	l.mu.Unlock()
	l.active.Wait()
}

// spawn runs work, which must end with l.ctx, and reports whether it was started.
func (l *lifetime) spawn(work func()) bool {
	if !l.enter() {
		return false
	}
	go func() {
		defer l.exit()
		work()
	}()
	return true
}

// every runs work again and again, with a pause before each run.
func (l *lifetime) every(pause time.Duration, work func()) {
	l.spawn(func() {
		for l.sleep(l.ctx, pause) == nil {
			work()
		}
	})
}

// sleep waits for d, unless the store closes or ctx ends first.
func (l *lifetime) sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-l.ctx.Done():
		return ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

// backoff returns the pause before another attempt: first, doubled for each earlier one, up to limit.
func backoff(attempt int, first, limit time.Duration) time.Duration {
	return min(first<<min(attempt, 16), limit)
}

// inParallel calls work for each item at once, and returns the results in the items' order.
func inParallel[T, R any](items []T, work func(T) R) []R {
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

// A signal wakes a loop, however often it is raised meanwhile.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
