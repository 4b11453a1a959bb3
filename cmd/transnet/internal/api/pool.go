package api

import (
	"context"
	"fmt"
	"sync"
	"time"
)

const (
	maxWait       = 10 * time.Second // for a place in a pool
	checkInterval = 50 * time.Millisecond

	// A client may keep its request waiting for firstCredit, and earns more by moving bytes.
	firstCredit    = 500 * time.Millisecond
	maxCredit      = 2 * time.Second
	bytesPerSecond = 64 << 10
)

// A pool bounds the requests of one kind that are under way. While others wait for a place,
// requests whose clients have stalled, or only trickle, lose theirs.
type pool struct {
	places chan struct{}
	full   error // if set, the answer to a request that finds no place, which then does not wait

	mu      sync.Mutex
	holders map[*ticket]struct{}
}

func newPool(size int) *pool {
	return &pool{places: make(chan struct{}, size), holders: map[*ticket]struct{}{}}
}

// A ticket is a place in a pool.
type ticket struct {
	pool  *pool
	evict func() // makes the request's reads and writes fail

	credit  time.Duration
	blocked time.Time // since when the request has waited on its client, or zero
}

func (p *pool) enter(ctx context.Context, evict func()) (*ticket, error) {
	select {
	case p.places <- struct{}{}:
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
	p.holders[t] = struct{}{}
	return t, nil
}

func (p *pool) await(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, maxWait)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer cancel()
	// Watching from the side keeps this request's turn in the channel's queue.
	watcher.Go(func() {
		tick := time.NewTicker(checkInterval)
		defer tick.Stop()
		for {
			select {
			case <-tick.C:
				p.evictStalled()
			case <-ctx.Done():
				return
			}
		}
	})
	select {
	case p.places <- struct{}{}:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("%w with %d such requests: try again", errBusy, cap(p.places))
	}
}

// evictStalled frees at most one place, for the one request that is asking.
func (p *pool) evictStalled() {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	for t := range p.holders {
		if !t.blocked.IsZero() && now.Sub(t.blocked) > t.credit {
			delete(p.holders, t)
			t.evict()
			return
		}
	}
}

func (t *ticket) leave() {
	t.pool.mu.Lock()
	delete(t.pool.holders, t)
	t.pool.mu.Unlock()
	<-t.pool.places
}

// transfer runs one read from the client, or one write to it, and charges it the time.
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
