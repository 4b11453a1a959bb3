package api

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/wait"
)

const (
	maxWait       = 10 * time.Second // for a slot in a pool
	checkInterval = 50 * time.Millisecond

	// A ticket's credit is how long its client may stall before it can be evicted. It starts at firstCredit, is spent
	// while the request waits on the client, and grows by a second for each bytesPerSecond transferred.
	firstCredit    = 500 * time.Millisecond
	maxCredit      = 2 * time.Second
	bytesPerSecond = 64 << 10
)

// A pool bounds the requests of one kind that are under way. While other requests wait for a slot, those whose clients
// have stalled, or only trickle, are evicted.
type pool struct {
	slots chan struct{}
	full  error // if set, a request that finds no free slot fails with this error instead of waiting

	mu      sync.Mutex
	tickets map[*ticket]struct{}
}

func newPool(size int) *pool {
	return &pool{slots: make(chan struct{}, size), tickets: map[*ticket]struct{}{}}
}

// A ticket is one request's slot in a pool.
type ticket struct {
	pool  *pool
	evict func() // makes the request's reads and writes fail

	credit  time.Duration
	blocked time.Time // since when the request has waited on its client, or zero
}

func (p *pool) enter(ctx context.Context, evict func()) (*ticket, error) {
	select {
	case p.slots <- struct{}{}:
	default:
		if p.full != nil {
			return nil, p.full
		}
		if err := p.await(ctx); err != nil {
			return nil, err
		}
	}
	t := &ticket{pool: p, evict: evict, credit: firstCredit}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.tickets[t] = struct{}{}
	return t, nil
}

func (p *pool) await(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, maxWait)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer cancel()
	// Evictions run in another goroutine, so that this request keeps its turn in the channel's queue.
	watcher.Go(func() {
		for wait.For(ctx, checkInterval) == nil {
			p.evictStalled()
		}
	})
	select {
	case p.slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("%w with %d such requests: try again", errBusy, cap(p.slots))
	}
}

// evictStalled evicts at most one request, since its caller needs only one slot.
func (p *pool) evictStalled() {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	for t := range p.tickets {
		if !t.blocked.IsZero() && now.Sub(t.blocked) > t.credit {
			delete(p.tickets, t)
			t.evict()
			return
		}
	}
}

func (t *ticket) leave() {
	t.pool.mu.Lock()
	delete(t.pool.tickets, t)
	t.pool.mu.Unlock()
	<-t.pool.slots
}

// transfer runs one read from the client, or one write to it, and updates the ticket's credit.
func (t *ticket) transfer(move func([]byte) (int, error), p []byte) (int, error) {
	t.pool.mu.Lock()
	t.blocked = time.Now()
	t.pool.mu.Unlock()

	n, err := move(p)

	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	earned := time.Duration(n) * time.Second / bytesPerSecond
	t.credit = max(0, min(t.credit+earned-time.Since(t.blocked), maxCredit))
	t.blocked = time.Time{}
	return n, err
}
