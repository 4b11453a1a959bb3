package store

import (
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/trans-net/transnet/overlay"
)

// termTagBits of a term come from the node that chose it, so that rivals choose different ones.
const termTagBits = 16

// A clock gives out terms and the clocks of versions.
//
// A term is a time in milliseconds, above every term that the node has seen. Rising with time
// puts it above terms that the node has not seen, too, which matters when all of an interval's holders are away.
type clock struct {
	writer uint64
	median func() time.Time

	mu       sync.Mutex
	latest   uint64 // the highest term seen
	latestAt time.Time
	version  uint64
}

func newClock(self overlay.ID, median func() time.Time) *clock {
	return &clock{writer: xxhash.Sum64String(string(self)), median: median, latestAt: time.Now()}
}

// now returns the time by which expiry is set and judged.
func (c *clock) now() int64 { return c.median().UnixNano() }

// term returns a value above every term seen so far, without using it up.
func (c *clock) term() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.peek()
}

func (c *clock) peek() uint64 {
	ms := c.latest>>termTagBits + uint64(time.Since(c.latestAt).Milliseconds())
	return max(ms, uint64(c.median().UnixMilli()))<<termTagBits | (1<<termTagBits - 1)
}

func (c *clock) observe(term uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if term > c.peek() {
		c.latest, c.latestAt = term, time.Now()
	}
}

func (c *clock) nextTerm() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.latest, c.latestAt = c.peek()+1+c.writer>>(64-termTagBits), time.Now()
	return c.latest
}

// nextVersion returns a clock above floor and above all that it has returned before.
func (c *clock) nextVersion(floor uint64) uint64 {
	now := uint64(c.now())
	c.mu.Lock()
	defer c.mu.Unlock()
	c.version = max(now, c.version+1, floor+1)
	return c.version
}
