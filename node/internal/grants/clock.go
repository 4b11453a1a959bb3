package grants

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/overlay"
)

// A Clock is the time by which grants expire, chosen so that one wrong clock locks nobody out.
// That is the median of the neighbours' where there are enough. Otherwise it is the earlier of the node's own
// and that of a member which the node knows from before, or was told to join through.
type Clock struct {
	own       func() time.Time
	ring      atomic.Pointer[overlay.Runner] // nil until it has started
	trusted   sync.Map                       // has peer IDs for keys
	witnessed atomic.Pointer[reading]
}

// A reading is a peer's clock at one moment of this node's monotonic one.
type reading struct{ theirs, at time.Time }

// NewClock returns a clock that reads the machine's through own.
func NewClock(own func() time.Time) *Clock { return &Clock{own: own} }

// Follow has the clock go by the ring's neighbours from now on.
func (c *Clock) Follow(ring *overlay.Runner) { c.ring.Store(ring) }

// Trust notes that the node was told to join through a peer.
func (c *Clock) Trust(id peer.ID) { c.trusted.Store(id, true) }

// Now returns the time by which grants expire.
func (c *Clock) Now() time.Time {
	if ring := c.ring.Load(); ring != nil && ring.Outvoted() {
		return ring.Now()
	}
	now := c.own()
	if r := c.witnessed.Load(); r != nil {
		// The hello gave whole seconds. Rounding up keeps a right clock from being slowed.
		if theirs := r.theirs.Add(time.Second + time.Since(r.at)); theirs.Before(now) {
			return theirs
		}
	}
	return now
}

// Own returns the time by this machine's clock.
func (c *Clock) Own() time.Time { return c.own() }

// Witness takes the time that a peer gave in its handshake.
func (c *Clock) Witness(id peer.ID, theirs time.Time) {
	_, given := c.trusted.Load(id)
	ring := c.ring.Load()
	if given || ring != nil && slices.Contains(ring.Remembered(), overlay.ID(id)) {
		c.witnessed.Store(&reading{theirs, time.Now()})
	}
}
