package cluster

import (
	"time"

	"github.com/trans-net/transnet/internal/wait"
)

const (
	// Messages above smallMessage are sent one at a time between two nodes, as in the protocol's bulk lane.
	smallMessage = 8 << 10
	// burst is how much of a large message is in a link's queue at a time, which bounds how long it delays others.
	burst = 32 << 10
	// overhead is about what headers add to a message. It also stands for the whole size of an overlay message.
	overhead = 150
)

// A Link joins a node to the network, and is the same in both directions. The zero value costs no time.
type Link struct {
	Delay          time.Duration // so a round trip takes twice the delays of both ends
	BytesPerSecond int           // 0 for no limit
}

// A queue is one direction of a link. The cluster's lock guards it.
type queue struct {
	emptyAt time.Time
	bytes   int64 // the total that has passed
}

// pass returns when some bytes that join the queue at a given time will have left it.
func (q *queue) pass(link Link, at time.Time, bytes int) time.Time {
	q.bytes += int64(bytes)
	if link.BytesPerSecond == 0 {
		return at
	}
	if q.emptyAt.After(at) {
		at = q.emptyAt
	}
	q.emptyAt = at.Add(time.Duration(bytes) * time.Second / time.Duration(link.BytesPerSecond))
	return q.emptyAt
}

// SetLink changes the node's link.
func (n *Node) SetLink(link Link) {
	n.cluster.mu.Lock()
	defer n.cluster.mu.Unlock()
	n.link = link
}

// Traffic returns the bytes that have passed the node's link.
func (n *Node) Traffic() (sent, received int64) {
	n.cluster.mu.Lock()
	defer n.cluster.mu.Unlock()
	return n.up.bytes, n.down.bytes
}

// bulkLane returns the lock for large messages between two nodes. It is a channel, as a mutex would stop virtual time.
func (c *Cluster) bulkLane(from, to *Node) chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if from.bulkLanes[to] == nil {
		from.bulkLanes[to] = make(chan struct{}, 1)
	}
	return from.bulkLanes[to]
}

// transmit takes a message through the queues of both links, a burst at a time, so that transfers share them.
// It returns the delay that is still to come, or false if the sender has ended.
func (c *Cluster) transmit(from *Process, to *Node, size int) (time.Duration, bool) {
	if size > smallMessage {
		lane := c.bulkLane(from.node, to)
		select {
		case lane <- struct{}{}:
			defer func() { <-lane }()
		case <-from.ctx.Done():
			return 0, false
		}
	}
	for left := size + overhead; ; left -= burst {
		now, bytes := time.Now(), min(left, burst)
		c.mu.Lock()
		sender := from.node
		through := to.down.pass(to.link, sender.up.pass(sender.link, now, bytes), bytes).Sub(now)
		delay := sender.link.Delay + to.link.Delay
		c.mu.Unlock()
		if left <= burst {
			return through + delay, true
		}
		if through > 0 && wait.For(from.ctx, through) != nil {
			return 0, false
		}
	}
}
