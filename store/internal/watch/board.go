package watch

import (
	"context"
	"errors"
	"iter"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/task"
)

var errNoPredicate = errors.New("the subscription has gone, and its predicate with it")

// A board has the subscriptions to one copy, and hears of every change to its records.
type board struct {
	journal
	matching sync.Mutex         // comes before mu
	stop     context.CancelFunc // ends run
	quota    *quota
	// indexDown is when the index last failed a listing. Each of the others would hold up the hub's answers for as long.
	indexDown atomic.Pointer[time.Time]

	mu     sync.Mutex
	byName map[subscriber]*subscription
	spans  spanIndex
	boxes  boxIndex
}

// A turn is one request's use of a subscription.
type turn struct {
	sub       *subscription
	selection // as far as this request goes
	news      task.Signal
	told      standing
}

func (b *board) run(ctx context.Context) {
	for {
		select {
		case <-b.grown:
			b.match()
		case <-ctx.Done():
			return
		}
	}
}

// match moves the journal's changes to the subscriptions that they show in. When it returns, all so far are there.
func (b *board) match() {
	b.matching.Lock()
	defer b.matching.Unlock()
	changes, all := b.take()
	for _, c := range changes {
		b.note(c)
	}
	if all {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, s := range b.byName {
		s.startAfresh()
	}
}

func (b *board) note(c change) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for s := range b.spans.at(c.key) {
		if s.Contains(c.key) && (s.admits(c.before) || s.admits(c.after)) {
			s.note(c.key)
		}
	}
	for _, p := range [...]presence{c.before, c.after} {
		for s := range b.boxes.at(p.point) {
			if s.Contains(c.key) && s.admits(p) {
				s.note(c.key)
			}
		}
	}
}

// shares reports whether a record is for more than one of a node's subscriptions.
func (b *board) shares(node overlay.ID, r *storepb.Record) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	key, count := string(r.Key), 0
	for _, candidates := range [...]iter.Seq[*subscription]{b.spans.at(key), b.boxes.at(r.Point)} {
		for s := range candidates {
			if s.node == node && s.Contains(key) {
				if count++; count > 1 {
					return true
				}
			}
		}
	}
	return false
}

// Dropped tells the subscriptions to an interval that its records have gone, as after a hand-over.
func (b *board) Dropped(iv keyspace.Interval) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, s := range b.byName {
		if s.Overlaps(iv) {
			s.dropped(iv)
		}
	}
}

// resume gives a request its turn at a subscription, which it makes if need be.
func (b *board) resume(name subscriber, wanted selection, token uint64) (turn, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := b.byName[name]
	if s != nil && (s.From != wanted.From || !s.Covers(wanted.Interval)) {
		b.forget(name)
		s = nil
	}
	if s == nil && wanted.abridged {
		return turn{}, errNoPredicate
	}
	if s == nil {
		if err := b.quota.subscribe(name.node, wanted.weight()); err != nil {
			return turn{}, err
		}
		s = &subscription{selection: wanted, node: name.node, quota: b.quota}
		b.byName[name] = s
		b.conditional.Add(int64(len(s.asked.GetWhere())))
		if s.box == nil {
			b.spans.add(s)
		} else {
			b.boxes.add(s)
		}
	}
	s.Interval = wanted.Interval
	s.news.Raise() // which ends an earlier request
	s.news, s.askedAt = task.NewSignal(), time.Now()
	s.rewind(token)
	return turn{sub: s, selection: s.selection, news: s.news}, nil
}

func (b *board) remove(name subscriber) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.forget(name)
}

// forget is called with b.mu held.
func (b *board) forget(name subscriber) {
	s := b.byName[name]
	if s == nil {
		return
	}
	s.startAfresh()
	s.news = nil
	b.quota.unsubscribe(name.node, s.weight())
	b.conditional.Add(-int64(len(s.asked.GetWhere())))
	delete(b.byName, name)
	if s.box == nil {
		b.spans.remove(s)
	} else {
		b.boxes.remove(s)
	}
}

// removeIdle returns how many subscriptions are left.
func (b *board) removeIdle(limit time.Duration) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	for name, s := range b.byName {
		if now.Sub(s.askedAt) > limit {
			b.forget(name)
		}
	}
	return len(b.byName)
}

// turns returns the latest turn at each subscription.
func (b *board) turns() (all []turn) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, s := range b.byName {
		all = append(all, turn{s, s.selection, s.news, s.told})
	}
	return all
}

// extent returns an interval that has all the keys which are watched.
func (b *board) extent() keyspace.Interval {
	b.mu.Lock()
	defer b.mu.Unlock()
	var all keyspace.Interval
	first := true
	for _, s := range b.byName {
		if first || s.From < all.From {
			all.From = s.From
		}
		if first || keyspace.MinEnd(all.To, s.To) == all.To {
			all.To = s.To
		}
		first = false
	}
	return all
}
