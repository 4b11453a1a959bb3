// Package watch tells a caller what is in a span or a box, and then what changes there.
// It calls client to find owners, and owner to read. Package disk calls back into it with each change, under the
// table's lock.
//
// The owner of each interval keeps a subscription: the keys that have changed since the watcher last asked.
// It answers with their present records, so a watcher that is slow skips states, and costs a writer nothing.
// Where a subscription cannot go on, because it overflowed or the owner is a new one, the owner lists the interval
// afresh. The watcher remembers a hash of each record that it has shown, and passes on only the differences.
//
// A [Hub] is the owners' side and [Watchers] the callers'. A board's lock is taken under that of a disk.Table.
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
	// longestPoll is when a watcher that has had no news is answered anyway.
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

	mu     sync.Mutex // comes before the lock of a disk.Table
	boards map[*replica.Copy]*board
}

// NewHub returns a hub whose Tend and Expire must each be called every Interval.
func NewHub(life *task.Life, ring *peers.Ring, writer *owner.Writer, cl *client.Client) *Hub {
	return &Hub{
		life: life, ring: ring, writer: writer, client: cl,
		quota:  quota{byNode: map[overlay.ID]int{}},
		pages:  semaphore.NewWeighted(pagesAtOnce),
		boards: map[*replica.Copy]*board{},
	}
}

// Serve answers a watcher with what it has yet to see.
func (h *Hub) Serve(ctx context.Context, c *replica.Copy, from overlay.ID, w *storepb.Watch) *storepb.Response {
	name := subscriber{from, w.Id}
	if w.End {
		h.withBoard(c, func(b *board) { b.remove(name) })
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
	h.withBoard(c, func(b *board) {
		p.board = b
		p.turn, err = b.resume(name, wanted, w.Token)
	})
	if errors.Is(err, errNoPredicate) {
		return storepb.Refuse(storepb.Code_BUSY, "%v", err)
	} else if err != nil {
		return storepb.Refuse(storepb.Code_INVALID, "node %s %v", h.ring.Self, err)
	}
	return p.answer(ctx, w.Wait)
}

// withBoard keeps Tend from taking a copy's board away while it is used.
func (h *Hub) withBoard(c *replica.Copy, use func(*board)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.boards[c] == nil {
		b := &board{quota: &h.quota, byName: map[subscriber]*subscription{}}
		var ctx context.Context
		ctx, b.stop = context.WithCancel(h.life.Context())
		b.grown, h.boards[c] = task.NewSignal(), b
		c.Observe(b)
		h.life.Go(func() { b.run(ctx) })
	}
	use(h.boards[c])
}

func (h *Hub) allBoards() map[*replica.Copy]*board {
	h.mu.Lock()
	defer h.mu.Unlock()
	return maps.Clone(h.boards)
}

// Tend wakes the watchers whose owner's standing has changed, and forgets those that have gone.
func (h *Hub) Tend(context.Context) {
	for c, b := range h.allBoards() {
		for _, t := range b.turns() {
			if t.told != h.standing(c, t.Interval) {
				t.news.Raise()
			}
		}
		h.withBoard(c, func(b *board) {
			if left := b.removeIdle(longestPause); left == 0 {
				c.Observe(nil)
				b.stop()
				delete(h.boards, c)
			}
		})
	}
}

// A standing is how well this node can serve a span.
type standing uint8

const (
	unable standing = iota
	able
	cutOff // from a majority of the holders, who may be taking writes without it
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
	for c, b := range h.allBoards() {
		if err := h.writer.Expire(ctx, c, b.extent()); err != nil {
			log.Debugw("expiries not shown", "collection", c, "err", err)
		}
	}
}
