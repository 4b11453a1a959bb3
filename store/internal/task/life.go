// Package task owns the store's goroutines.
package task

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// A Life is the lifetime of the store's goroutines and calls in progress: Stop cancels them and waits for them.
type Life struct {
	ctx    context.Context
	cancel context.CancelCauseFunc

	mu     sync.RWMutex // keeps Enter from racing with Stop
	active sync.WaitGroup

	next    chan func()  // hands work to a goroutine that has finished its own
	waiting atomic.Int32 // how many goroutines wait for work
}

// NewLife returns a life that lasts until Stop.
func NewLife() *Life {
	ctx, cancel := context.WithCancelCause(context.Background())
	return &Life{ctx: ctx, cancel: cancel, next: make(chan func())}
}

// Context ends with Stop. It is for work that must finish even if its caller has gone.
func (l *Life) Context() context.Context { return l.ctx }

// Err returns why the life has ended, or nil.
func (l *Life) Err() error { return context.Cause(l.ctx) }

// WithTimeout returns a context that ends after d, with ctx, or with Stop.
func (l *Life) WithTimeout(ctx context.Context, d time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(ctx, d)
	unwatch := context.AfterFunc(l.ctx, cancel)
	return ctx, func() {
		unwatch()
		cancel()
	}
}

// Enter registers a call, unless the life has ended, and reports whether it did. Stop then waits for Exit.
func (l *Life) Enter() bool {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.ctx.Err() != nil {
		return false
	}
	l.active.Add(1)
	return true
}

// Exit ends what Enter began.
func (l *Life) Exit() { l.active.Done() }

// Stop ends the life, and waits for its goroutines and for the calls that entered.
func (l *Life) Stop() { l.StopFor(storeerr.ErrClosed) }

// StopFor is like Stop, but makes Err return reason.
func (l *Life) StopFor(reason error) {
	l.mu.Lock()
	l.cancel(reason)
	l.mu.Unlock()
	l.active.Wait()
}

// Go runs work, which must end with Context, and reports whether it was started.
func (l *Life) Go(work func()) bool {
	if !l.Enter() {
		return false
	}
	select {
	case l.next <- work:
		l.Exit() // that goroutine has entered for itself
	default:
		go l.serve(work)
	}
	return true
}

// serve runs work, and may stay for more, because growing a new stack costs a request a twentieth of its time.
func (l *Life) serve(work func()) {
	const mostWaiting = 4
	defer l.Exit()
	for work != nil {
		work()
		if work = nil; l.waiting.Add(1) <= mostWaiting {
			select {
			case work = <-l.next:
			case <-l.ctx.Done():
			}
		}
		l.waiting.Add(-1)
	}
}

// Every runs work again and again, with a pause before each run.
func (l *Life) Every(pause time.Duration, work func(context.Context)) {
	l.Go(func() {
		for wait.For(l.ctx, pause) == nil {
			work(l.ctx)
		}
	})
}

// Sleep waits for d, unless the life or ctx ends first.
func (l *Life) Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-l.ctx.Done():
		return l.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
}
