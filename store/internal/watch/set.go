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

// A subscriptionSet has the subscriptions to this node's copy of a collection, and hears of every change to it.
type subscriptionSet struct {
	journal
	matching sync.Mutex         // is taken before mu
	stop     context.CancelFunc // ends run
	quota    *quota
	// indexDown is when a listing last failed to read the index. Others then do without it, rather than wait too.
	indexDown atomic.Pointer[time.Time]

	mu     sync.Mutex
	byName map[subscriber]*subscription
	spans  spanIndex
	boxes  boxIndex
}

// A turn is one request's use of a subscription.
type turn struct {
	sub       *subscription
	selection // narrowed to the keys that this request covers
	news      task.Signal
	told      standing
}

func (set *subscriptionSet) run(ctx context.Context) {
	for {
		select {
		case <-set.grown:
			set.match()
		case <-ctx.Done():
			return
		}
	}
}

// match notes the journal's changes in the subscriptions that they concern. On return every change so far is noted.
func (set *subscriptionSet) match() {
	set.matching.Lock()
	defer set.matching.Unlock()
	changes, all := set.take()
	for _, c := range changes {
		set.note(c)
	}
	if all {
		return
	}
	set.mu.Lock()
	defer set.mu.Unlock()
	for _, s := range set.byName {
		s.startAfresh()
	}
}

func (set *subscriptionSet) note(c change) {
	set.mu.Lock()
	defer set.mu.Unlock()
	for s := range set.spans.at(c.key) {
		if s.Contains(c.key) && (s.admits(c.before) || s.admits(c.after)) {
			s.note(c.key)
		}
	}
	for _, p := range [...]presence{c.before, c.after} {
		for s := range set.boxes.at(p.point) {
			if s.Contains(c.key) && s.admits(p) {
				s.note(c.key)
			}
		}
	}
}

// shares reports whether more than one of a node's subscriptions covers a record.
func (set *subscriptionSet) shares(node overlay.ID, r *storepb.Record) bool {
	set.mu.Lock()
	defer set.mu.Unlock()
	key, count := string(r.Key), 0
	for _, candidates := range [...]iter.Seq[*subscription]{set.spans.at(key), set.boxes.at(r.Point)} {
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
func (set *subscriptionSet) Dropped(iv keyspace.Interval) {
	set.mu.Lock()
	defer set.mu.Unlock()
	for _, s := range set.byName {
		if s.Overlaps(iv) {
			s.dropped(iv)
		}
	}
}

// resume gives a request its turn at a subscription, which it creates if need be.
func (set *subscriptionSet) resume(name subscriber, wanted selection, token uint64) (turn, error) {
	set.mu.Lock()
	defer set.mu.Unlock()
	s := set.byName[name]
	if s != nil && (s.From != wanted.From || !s.Covers(wanted.Interval)) {
		set.forget(name)
		s = nil
	}
	if s == nil && wanted.abridged {
		return turn{}, errNoPredicate
	}
	if s == nil {
		if err := set.quota.subscribe(name.node, wanted.weight()); err != nil {
			return turn{}, err
		}
		s = &subscription{selection: wanted, node: name.node, quota: set.quota}
		set.byName[name] = s
		set.conditional.Add(int64(len(s.asked.GetWhere())))
		if s.box == nil {
			set.spans.add(s)
		} else {
			set.boxes.add(s)
		}
	}
	s.Interval = wanted.Interval
	s.news.Raise() // wakes an earlier request, which then ends
	s.news, s.askedAt = task.NewSignal(), time.Now()
	s.rewind(token)
	return turn{sub: s, selection: s.selection, news: s.news}, nil
}

func (set *subscriptionSet) remove(name subscriber) {
	set.mu.Lock()
	defer set.mu.Unlock()
	set.forget(name)
}

// forget is called with set.mu held.
func (set *subscriptionSet) forget(name subscriber) {
	s := set.byName[name]
	if s == nil {
		return
	}
	s.startAfresh()
	s.news = nil
	set.quota.unsubscribe(name.node, s.weight())
	set.conditional.Add(-int64(len(s.asked.GetWhere())))
	delete(set.byName, name)
	if s.box == nil {
		set.spans.remove(s)
	} else {
		set.boxes.remove(s)
	}
}

// removeIdle forgets the subscriptions that have had no request within limit, and returns how many are left.
func (set *subscriptionSet) removeIdle(limit time.Duration) int {
	set.mu.Lock()
	defer set.mu.Unlock()
	now := time.Now()
	for name, s := range set.byName {
		if now.Sub(s.askedAt) > limit {
			set.forget(name)
		}
	}
	return len(set.byName)
}

// turns returns the latest turn at each subscription.
func (set *subscriptionSet) turns() (all []turn) {
	set.mu.Lock()
	defer set.mu.Unlock()
	for _, s := range set.byName {
		all = append(all, turn{s, s.selection, s.news, s.told})
	}
	return all
}

// extent returns an interval that has all the keys which are watched.
func (set *subscriptionSet) extent() keyspace.Interval {
	set.mu.Lock()
	defer set.mu.Unlock()
	var all keyspace.Interval
	first := true
	for _, s := range set.byName {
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
