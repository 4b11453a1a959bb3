// Package watch tells a caller what is in a span or a box, and then what changes there.
// It calls client to find owners, and owner to read. Package disk calls back into it with each change, under the
// table's lock.
//
// The owner of each interval keeps a subscription: the keys that have changed since the watcher last asked.
// It answers with their present records, so a watcher that is slow skips states, and costs a writer nothing.
// Where a subscription cannot go on, because it overflowed or the owner is a new one, the owner lists the interval
// afresh. The watcher remembers a hash of each record that it has shown, and passes on only the differences.
//
// A [Hub] is the owners' side and [Watchers] the callers'. A subscriptionSet's lock is taken under a disk.Table's.
package watch

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	logging "github.com/ipfs/go-log/v2"

	"golang.org/x/sync/semaphore"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/owner"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/task"
)

var log = logging.Logger("transnet/store")

const (
	// Interval is how often a hub looks for expiries, and for subscriptions that it can no longer serve.
	Interval = 500 * time.Millisecond
	// longestPoll is how long a request waits for news before it is answered anyway.
	longestPoll = 30 * time.Second
	// A subscription is forgotten when it has not been asked about for this long.
	longestPause = 2 * longestPoll
	// pagesAtOnce bounds the answers that are being made, and so their memory.
	pagesAtOnce = 32
)

// A Hub serves the watchers of the intervals that this node owns.
type Hub struct {
	life   *task.Life
	ring   *peers.Ring
	writer *owner.Writer
	client *client.Client
	quota  quota
	pages  *semaphore.Weighted

	mu   sync.Mutex // is taken before the lock of a disk.Table
	sets map[*replica.Copy]*subscriptionSet
}

// NewHub returns a hub whose Tend and Expire must each be called every Interval.
func NewHub(life *task.Life, ring *peers.Ring, writer *owner.Writer, cl *client.Client) *Hub {
	return &Hub{
		life: life, ring: ring, writer: writer, client: cl,
		quota: quota{byNode: map[overlay.ID]int{}},
		pages: semaphore.NewWeighted(pagesAtOnce),
		sets:  map[*replica.Copy]*subscriptionSet{},
	}
}

// Serve answers a watcher with what it has yet to see.
func (h *Hub) Serve(ctx context.Context, c *replica.Copy, from overlay.ID, w *storepb.Watch) *storepb.Response {
	name := subscriber{from, w.Id}
	if w.End {
		h.withSet(c, func(set *subscriptionSet) { set.remove(name) })
		return &storepb.Response{Changes: new(storepb.Changes)}
	}
	wanted, err := selectionOf(c.Layout(), w)
	if err != nil {
		return storepb.Refuse(storepb.Code_INVALID, "%v", err)
	}
	if _, refusal := owner.Serving(h.ring.Self, c, wanted.From); refusal != nil {
		return refusal
	}
	p := poll{hub: h, copy: c, node: from}
	h.withSet(c, func(set *subscriptionSet) {
		p.set = set
		p.turn, err = set.resume(name, wanted, w.Token)
	})
	if errors.Is(err, errNoPredicate) {
		return storepb.Refuse(storepb.Code_BUSY, "%v", err)
	} else if err != nil {
		return storepb.Refuse(storepb.Code_INVALID, "node %s %v", h.ring.Self, err)
	}
	return p.answer(ctx, w.Wait)
}

// withSet runs use on a copy's subscription set, which it creates if need be. Tend cannot remove the set meanwhile.
func (h *Hub) withSet(c *replica.Copy, use func(*subscriptionSet)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.sets[c] == nil {
		set := &subscriptionSet{quota: &h.quota, byName: map[subscriber]*subscription{}}
		var ctx context.Context
		ctx, set.stop = context.WithCancel(h.life.Context())
		set.grown, h.sets[c] = task.NewSignal(), set
		c.Observe(set)
		h.life.Go(func() { set.run(ctx) })
	}
	use(h.sets[c])
}

func (h *Hub) allSets() map[*replica.Copy]*subscriptionSet {
	h.mu.Lock()
	defer h.mu.Unlock()
	return maps.Clone(h.sets)
}

// Tend wakes the watchers for which this node's standing has changed, and forgets idle subscriptions.
func (h *Hub) Tend(context.Context) {
	for c, set := range h.allSets() {
		for _, t := range set.turns() {
			if t.told != h.standing(c, t.Interval) {
				t.news.Raise()
			}
		}
		h.withSet(c, func(set *subscriptionSet) {
			if left := set.removeIdle(longestPause); left == 0 {
				c.Observe(nil)
				set.stop()
				delete(h.sets, c)
			}
		})
	}
}

// A standing is how well this node can serve a span.
type standing uint8

const (
	unable standing = iota
	able
	cutOff // out of touch with a majority, which may be taking writes without this node
)

func (h *Hub) standing(c *replica.Copy, span keyspace.Interval) standing {
	held, refusal := owner.Serving(h.ring.Self, c, span.From)
	if refusal != nil || !held.Covers(span) {
		return unable
	}
	if len(h.ring.Present(held.Active(), 0)) < held.Majority() {
		return cutOff
	}
	return able
}

// Expire deletes the watched values that have expired, sooner than the sweep would.
func (h *Hub) Expire(ctx context.Context) {
	for c, set := range h.allSets() {
		if err := h.writer.Expire(ctx, c, set.extent()); err != nil {
			log.Debugw("expiries not shown", "collection", c, "err", err)
		}
	}
}
