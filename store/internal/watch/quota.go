package watch

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/trans-net/transnet/overlay"
)

const (
	// The subscriptions that a hub has for one node's watches, and for all.
	maxOfOneNode     = 2 * MaxWatches
	maxSubscriptions = 2 * maxOfOneNode
	// The changed keys that one subscription may keep, and all of them before the larger ones must give way, in bytes.
	maxBacklog     = 1 << 20
	maxAllBacklogs = 64 << 20
)

var errTooManySubscriptions = fmt.Errorf("serves its limit of %d watches for one node, or of %d in all",
	maxOfOneNode, maxSubscriptions)

// A quota counts what all of a hub's subscriptions take.
type quota struct {
	backlog atomic.Int64

	mu     sync.Mutex
	total  int
	byNode map[overlay.ID]int
}

func (q *quota) subscribe(node overlay.ID, weight int) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.total+weight > maxSubscriptions || q.byNode[node]+weight > maxOfOneNode {
		return errTooManySubscriptions
	}
	q.total += weight
	q.byNode[node] += weight
	return nil
}

func (q *quota) unsubscribe(node overlay.ID, weight int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.total -= weight
	q.byNode[node] -= weight
	if q.byNode[node] == 0 {
		delete(q.byNode, node)
	}
}

// grow counts more bytes of a backlog, and reports whether that may have come to its size.
// One that keeps to an equal share never suffers for the others.
func (q *quota) grow(by, size int64) bool {
	all := q.backlog.Add(by)
	return size <= maxBacklog && (all <= maxAllBacklogs || size <= maxAllBacklogs/maxSubscriptions)
}
