package grants

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/overlay"
)

// A Clock tells the time by which grants expire, in such a way that one wrong clock locks nobody out. With enough ring
// neighbours, it is the median of their clocks and this node's. Otherwise it is the earlier of this node's clock and
// that of a member which the node remembers or was told to join through.
type Clock struct {
	own       func() time.Time
	ring      atomic.Pointer[overlay.Runner] // nil until it has started
	trusted   sync.Map                       // the set of peer IDs given to Trust
	witnessed atomic.Pointer[reading]
}

// A reading is the time that a peer reported, and when this node received it.
type reading struct{ theirs, at time.Time }

// NewClock returns a clock that calls own for this machine's time.
func NewClock(own func() time.Time) *Clock { return &Clock{own: own} }

// Follow has the clock go by the ring's neighbours from now on.
func (c *Clock) Follow(ring *overlay.Runner) { c.ring.Store(ring) }

// Trust notes that the node was told to join through a peer.
func (c *Clock) Trust(id peer.ID) { c.trusted.Store(id, true) }

// Now returns the time by which grants expire.
func (c *Clock) Now() time.Time {
	if ring := c.ring.Load(); ring != nil && ring.HasMedian() {
		return ring.Now()
	}
	now := c.own()
	if r := c.witnessed.Load(); r != nil {
		// The handshake gives whole seconds. Round up, so that the truncation does not hold back a correct clock.
		if theirs := r.theirs.Add(time.Second + time.Since(r.at)); theirs.Before(now) {
			return theirs
		}
	}
	return now
}

// Own returns the time by this machine's clock.
func (c *Clock) Own() time.Time { return c.own() }

// Witness records the time that a peer gave in its handshake, if the peer is trusted or remembered.
func (c *Clock) Witness(id peer.ID, theirs time.Time) {
	_, given := c.trusted.Load(id)
	ring := c.ring.Load()
	if given || ring != nil && slices.Contains(ring.Remembered(), overlay.ID(id)) {
		c.witnessed.Store(&reading{theirs, time.Now()})
	}
}
