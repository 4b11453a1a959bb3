// Package clock gives out terms and the clocks of versions.
// It calls back for the median of the neighbours' clocks, perhaps while its caller holds a lock.
package clock

import (
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/trans-net/transnet/overlay"
)

// termTagBits of a term come from the node that chose it, so that rivals choose different ones.
const termTagBits = 16

// A Clock is one node's source of time, terms and versions.
//
// A term is a time in milliseconds, above every term that the node has seen. Rising with time puts it
// above terms that the node has not seen, too, which matters when a loss is accepted.
type Clock struct {
	writer uint64
	median func() time.Time

	mu       sync.Mutex
	latest   uint64 // the highest term seen
	latestAt time.Time
	version  uint64
}

// New returns the clock of a node. median is the time that it and its neighbours agree on.
func New(self overlay.ID, median func() time.Time) *Clock {
	return &Clock{writer: xxhash.Sum64String(string(self)), median: median, latestAt: time.Now()}
}

// Writer returns the part of a version that names this node.
func (c *Clock) Writer() uint64 { return c.writer }

// Now returns the time by which expiry is set and judged, in Unix nanoseconds.
func (c *Clock) Now() int64 { return c.median().UnixNano() }

// Term returns an upper bound on all terms seen so far, without starting a new one.
func (c *Clock) Term() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.ceiling()
}

func (c *Clock) ceiling() uint64 {
	ms := c.latest>>termTagBits + uint64(time.Since(c.latestAt).Milliseconds())
	return max(ms, uint64(c.median().UnixMilli()))<<termTagBits | (1<<termTagBits - 1)
}

// Observe keeps later terms above one that another node has used.
func (c *Clock) Observe(term uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if term > c.ceiling() {
		c.latest, c.latestAt = term, time.Now()
	}
}

// NextTerm returns a new term.
func (c *Clock) NextTerm() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	tag := c.writer >> (64 - termTagBits)
	c.latest, c.latestAt = c.ceiling()+1+tag, time.Now()
	return c.latest
}

// TimeOf returns about when a term was chosen, in Unix nanoseconds.
func TimeOf(term uint64) uint64 { return term >> termTagBits * uint64(time.Millisecond) }

// NextVersion returns a clock above floor and above all that it has returned before.
func (c *Clock) NextVersion(floor uint64) uint64 {
	now := uint64(c.Now())
	c.mu.Lock()
	defer c.mu.Unlock()
	c.version = max(now, c.version+1, floor+1)
	return c.version
}
