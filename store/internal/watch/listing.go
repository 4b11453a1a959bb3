package watch

import (
	"context"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/record"
)

// A listing sends all the records of a selection, while the subscription notes what changes meanwhile. For a box it
// need not read every point. A point that has not changed since the listing began either had a pending index update
// then, or is in the index. So it reads the former, and then asks the index which other keys to read.

const (
	// maxExamined bounds the work for one page of a listing in which few records match.
	maxExamined = 50_000
	// leastIndexed is the number of points up to which reading them all is quicker than asking the index.
	leastIndexed = 256
	// indexPatience is how long one answer waits for the index, before it does without.
	indexPatience = 2 * time.Second
)

// A source is what a listing is going through.
type source uint8

const (
	allRecords source = iota
	unindexed
	index
	lastChanges // the changes to points that may have moved behind the listing
)

// A listing is how far a subscription has come in showing all that is there.
type listing struct {
	source       source
	next         string
	budget       int64 // how many more index entries are less work than reading all records
	begun, ended bool
}

// addListing adds the next records of a listing to page, and returns the listing's new position.
func (p *poll) addListing(ctx context.Context, page *record.Page, at listing) (_ listing, err error) {
	if !at.begun && p.box != nil {
		sum, err := p.copy.Records().Summary(p.Interval)
		if err != nil {
			return at, err
		}
		if sum.Count > leastIndexed {
			at.source, at.budget = unindexed, sum.Count
		}
	}
	at.begun = true
	if at.ended || at.source == lastChanges {
		return listing{begun: true, ended: true}, nil
	}
	if at.source == unindexed {
		if at.next, err = p.addRecords(page, p.copy.Records().Unindexed(keyspace.Interval{From: at.next, To: p.To})...); at.next != "" || err != nil {
			return at, err
		}
		at.source = index
	}
	if at.source == index {
		if at, err = p.addIndexed(ctx, page, at); at.source != allRecords || err != nil {
			return at, err
		}
	}
	at.next, err = p.addRecords(page, keyspace.Interval{From: at.next, To: p.To})
	at.ended = at.next == ""
	return at, err
}

// addRecords adds the wanted records of some intervals to page. It returns the key at which to go on, or "" at the end.
func (p *poll) addRecords(page *record.Page, parts ...keyspace.Interval) (next string, err error) {
	examined := 0
	for _, part := range parts {
		err = p.copy.Records().Each(part, func(r *storepb.Record) bool {
			// One record is taken even if the page is full, or a stream of changes could starve the listing.
			if examined > 0 && page.Full() || examined >= maxExamined {
				next = string(r.Key)
				return false
			}
			examined += 1 + len(r.Value)>>10
			if shown := p.shown(r); shown != nil {
				page.Add(shown)
			}
			return true
		})
		if next != "" || err != nil {
			break
		}
	}
	return next, err
}

// addIndexed adds the points that the index has in the box. It falls back on all records if that fails or is more work.
func (p *poll) addIndexed(ctx context.Context, page *record.Page, at listing) (listing, error) {
	withoutIndex := listing{begun: true, next: p.From}
	if down := p.set.indexDown.Load(); down != nil && time.Since(*down) < 5*indexPatience {
		return withoutIndex, nil
	}
	asking, cancel := p.hub.life.WithTimeout(ctx, indexPatience)
	defer cancel()
	ix, err := p.hub.client.IndexOf(asking, p.copy.Collection)
	var entries []*storepb.Record
	if err == nil {
		entries, at.next, err = p.hub.client.IndexPage(asking, ix, p.bounds, p.asked, at.next)
	}
	if err != nil && ctx.Err() == nil {
		p.set.indexDown.Store(new(time.Now()))
	}
	if at.budget -= int64(len(entries)); err != nil || at.budget < 0 {
		return withoutIndex, nil
	}
	for i, entry := range entries {
		if i > 0 && page.Full() {
			at.next, at.budget = string(entry.Key), at.budget+int64(len(entries)-i)
			return at, nil
		}
		if _, id := ix.Layout().SplitIndexKey(entry.Key); p.Contains(string(id)) {
			r, err := p.copy.Records().Get(id)
			if err != nil {
				return at, err
			}
			if shown := p.shown(r); shown != nil {
				page.Add(shown)
			}
		}
	}
	if at.next == "" {
		p.set.match()
		at.source = lastChanges
	}
	return at, nil
}
