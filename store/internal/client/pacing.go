package client

import (
	"context"
	"math"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/window"
)

// mostQueueing is how much the retries of one queue may delay one another, and with them any ping on their link.
const mostQueueing = time.Second

// A retryKey says which interval has refused a write, and why. Writes with the same key share a retryQueue.
type retryKey struct {
	collection uint64
	interval   keyspace.Interval
	code       storepb.Code
	large      bool // large writes queue apart, so that they do not hold up small ones
}

// A retryQueue paces the retries of refused writes: a few at a time, and more as they get through. Unpaced, they could
// fill a thin link and so block the hand-over that they wait for. Sent all at once after it, they would make the owner
// seem dead, and be sent again.
type retryQueue struct {
	key    retryKey
	window *window.Window

	// retryQueues.mu guards these.
	writes   int
	quickest time.Duration // of the tries that got through
}

type retryQueues struct {
	mu    sync.Mutex
	byKey map[retryKey]*retryQueue
}

func (s *retryQueues) join(key retryKey) *retryQueue {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byKey[key] == nil {
		s.byKey[key] = &retryQueue{key: key, window: window.New(window.Least), quickest: math.MaxInt64}
	}
	queue := s.byKey[key]
	queue.writes++
	return queue
}

func (s *retryQueues) leave(queue *retryQueue) {
	s.mu.Lock()
	defer s.mu.Unlock()
	queue.writes--
	if queue.writes == 0 {
		delete(s.byKey, queue.key)
	}
}

// target notes how long a successful retry took, and returns how long the queue's retries should take.
func (s *retryQueues) target(queue *retryQueue, took time.Duration) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	queue.quickest = min(queue.quickest, took)
	return queue.quickest + mostQueueing
}

// A retrySlot is one write's share of a queue's window. It is held during a try, and the pause after a failed one.
type retrySlot struct {
	queues *retryQueues
	queue  *retryQueue // nil until the write has been refused
	bytes  int
	grant  window.Grant
}

// await releases the slot, and waits for a new one in the queue of the given key.
func (slot *retrySlot) await(ctx context.Context, key retryKey, bytes int) (err error) {
	key.large = bytes > window.Least
	next := slot.queues.join(key)
	slot.leave()
	slot.queue, slot.bytes = next, bytes
	slot.grant, err = next.window.Admit(ctx, bytes)
	return err
}

// note widens the window while retries get through and the link keeps up, and resets it when one is refused.
func (slot *retrySlot) note(gotThrough bool) {
	switch {
	case slot.queue == nil:
	case gotThrough:
		slot.queue.window.Measure(slot.grant, slot.bytes, slot.queues.target(slot.queue, time.Since(slot.grant.At)))
	default:
		slot.queue.window.Restart()
	}
}

func (slot *retrySlot) leave() {
	if slot.queue != nil {
		slot.queue.window.Release(slot.grant)
		slot.queues.leave(slot.queue)
	}
}
