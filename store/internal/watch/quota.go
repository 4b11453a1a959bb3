package watch

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/trans-net/transnet/overlay"
)

const (
	// These bound a hub's subscriptions: those of one node, and those of all.
	maxOfOneNode     = 2 * MaxWatches
	maxSubscriptions = 2 * maxOfOneNode
	// These bound the bytes of changed keys: in one subscription, and in all before the larger ones start afresh.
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

// grow counts by more bytes for a backlog that now has size, and reports whether that is allowed. A backlog within an
// equal share of the total is always allowed.
func (q *quota) grow(by, size int64) bool {
	all := q.backlog.Add(by)
	return size <= maxBacklog && (all <= maxAllBacklogs || size <= maxAllBacklogs/maxSubscriptions)
}
