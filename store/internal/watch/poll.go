package watch

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/owner"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
)

const (
	// pageSize is small, since many watchers may be answered at once.
	pageSize = 128 << 10
	// leastShared is the size from which a value that several watches of one node want is fetched once, not sent to each.
	leastShared = 512
)

// A poll is one request of a watcher.
type poll struct {
	hub  *Hub
	copy *replica.Copy
	set  *subscriptionSet
	node overlay.ID // the watcher's node
	turn
}

// A batch is the work of one answer.
type batch struct {
	keys     []string // the changed keys, in order
	listing  listing  // its position before this answer
	standing standing
	token    uint64
	named    bool // see subscription
}

// answer waits, if it may, until there is something to say.
func (p *poll) answer(ctx context.Context, wait bool) *storepb.Response {
	overdue := time.After(longestPoll)
	for {
		h, refusal := owner.Serving(p.hub.ring.Self, p.copy, p.From)
		if refusal != nil {
			return refusal
		}
		if !h.Covers(p.Interval) {
			p.Interval, wait = p.Intersect(h.Interval), false
		}
		work, mine := p.take(wait)
		if !mine {
			return h.Refuse(storepb.Code_BUSY, "the watcher has asked again")
		}
		if work != nil {
			return p.respond(ctx, h, work)
		}
		select {
		case <-p.news:
		case <-overdue:
			wait = false
		case <-ctx.Done():
			return storepb.Outcome(ctx.Err())
		case <-p.hub.life.Context().Done():
			return storepb.Outcome(p.hub.life.Err())
		}
	}
}

// take returns what there is to say, or nil if that is nothing and the request may wait.
// It also reports whether the turn is still this request's.
func (p *poll) take(wait bool) (*batch, bool) {
	if !wait {
		p.set.match() // or the watcher could be told that it has caught up while changes are still in the journal
	}
	now := p.hub.standing(p.copy, p.Interval)
	p.set.mu.Lock()
	defer p.set.mu.Unlock()
	s := p.sub
	if s.news != p.news {
		return nil, false
	}
	s.narrow(p.Interval)
	if wait && len(s.changed) == 0 && s.listing.ended && s.told == now {
		return nil, true
	}
	keys := slices.Sorted(maps.Keys(s.takeChanged()))
	work := &batch{keys: keys, listing: s.listing, standing: now, token: newToken(), named: s.named}
	s.last = answered{token: s.token, keys: keys, listing: s.listing}
	s.token, s.told, s.listing.begun = work.token, now, true
	return work, true
}

// respond reads the records only after their keys were taken, so that a later change is noted again.
func (p *poll) respond(ctx context.Context, h assign.Holding, work *batch) *storepb.Response {
	if err := p.hub.pages.Acquire(ctx, 1); err != nil {
		return storepb.Outcome(err)
	}
	defer p.hub.pages.Release(1)
	page := record.Page{Limit: pageSize}
	shared, left, errChanges := p.addChanges(&page, work)
	listed, errListing := p.addListing(ctx, &page, work.listing)
	if err := cmp.Or(errChanges, errListing); err != nil {
		return storepb.Outcome(err)
	}
	if refusal := p.hub.writer.ConfirmRead(ctx, p.copy, h, len(work.keys) > 0 && work.listing.ended && !work.named); refusal != nil {
		return refusal
	}
	p.putBack(work.token, left, listed, len(shared) > 0)
	changes := &storepb.Changes{
		Records:  page.Records,
		Shared:   shared,
		Token:    work.token,
		Interval: p.Proto(),
		Afresh:   !work.listing.begun,
		CaughtUp: listed.ended && len(left) == 0,
		CutOff:   work.standing == cutOff,
	}
	return h.Sign(&storepb.Response{Changes: changes}, 0)
}

// shown returns a record as the watcher should see it, or nil. An expired value counts until it has a tombstone.
func (p *poll) shown(r *storepb.Record) *storepb.Record {
	if !p.has(r) {
		return nil
	}
	return r.Only(storepb.KeyField | storepb.ContentFields | storepb.VersionFields | storepb.RevisionField)
}

// addChanges adds the changed records to page. It returns the versions of shared records, and the keys that did not
// fit. Nothing is shared during a listing, which might send an earlier state of a record than the watcher then fetches.
func (p *poll) addChanges(page *record.Page, work *batch) (shared []*storepb.Record, left []string, _ error) {
	for i, key := range work.keys {
		if page.Full() {
			return shared, work.keys[i:], nil
		}
		if !p.Contains(key) {
			continue
		}
		r, err := p.copy.Records().Get([]byte(key))
		if err != nil {
			return nil, nil, err
		}
		shown := cmp.Or(p.shown(r), &storepb.Record{Key: []byte(key), Deleted: true})
		if len(shown.Value) >= leastShared && work.listing.ended && p.set.shares(p.node, shown) {
			shared = append(shared, shown.Version().Clone())
			page.Count(shown)
		} else {
			page.Add(shown)
		}
	}
	return shared, nil, nil
}

// putBack notes what an answer leaves to do, unless the subscription has been rewound or started afresh meanwhile.
func (p *poll) putBack(token uint64, keys []string, listed listing, named bool) {
	p.set.mu.Lock()
	defer p.set.mu.Unlock()
	s := p.sub
	if s.named = named || s.named && s.token != token; s.token == token && s.listing.begun {
		s.listing = listed
		for _, key := range keys {
			s.note(key)
		}
	}
}
