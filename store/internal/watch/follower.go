package watch

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// searchPause is the wait after a failed search for an owner.
	searchPause = 200 * time.Millisecond
	// A watch is stale if finding its first owner, or a later one, takes longer than this. A hand-over takes less.
	firstSearch = 5 * time.Second
	laterSearch = 1500 * time.Millisecond
)

// A follower keeps asking the owner of one interval for news. It asks again only once its last report has been taken.
type follower struct {
	watchers   *Watchers
	collection *registry.Collection
	request    *storepb.Watch
	wanted     selection
	owner      overlay.ID // empty while it is being looked for

	staleAt atomic.Pointer[time.Time] // nil while it has an owner that is in touch with the other holders
	lost    task.Signal               // raised when staleAt is set
}

// A report is an owner's answer, or else says why the watch cannot go on.
type report struct {
	from    *follower
	changes *storepb.Changes
	err     error
}

func (f *follower) run(ctx context.Context, reports chan<- report) {
	defer f.unsubscribe()
	for {
		select {
		case reports <- f.next(ctx):
		case <-ctx.Done():
			return
		}
	}
}

func (f *follower) next(ctx context.Context) report {
	resp := f.poll(ctx)
	for resp == nil || !f.fetchShared(ctx, resp.Changes) {
		f.noteLoss()
		var err error
		resp, err = f.search(ctx)
		if err != nil {
			return report{from: f, err: err}
		}
	}
	if resp.Changes.CutOff {
		f.noteLoss()
	} else {
		f.staleAt.Store(nil)
	}
	f.request.Interval, f.request.Token = resp.Changes.Interval, resp.Changes.Token
	return report{from: f, changes: resp.Changes}
}

// fetchShared fetches the records of which an answer has only key and version, and reports whether it could. It may get
// later versions, which is safe, since the next answer is later still.
func (f *follower) fetchShared(ctx context.Context, changes *storepb.Changes) bool {
	records, err := f.watchers.values.fetch(ctx, f.collection, changes.Shared)
	if err != nil {
		_ = f.watchers.life.Sleep(ctx, searchPause) // the search that follows ends with ctx
		return false
	}
	for i, r := range records {
		if r == nil || !f.wanted.has(r) {
			r = &storepb.Record{Key: changes.Shared[i].Key, Deleted: true}
		}
		changes.Records = append(changes.Records, r.Clone()) // each caller may change its own
	}
	return true
}

func (f *follower) noteLoss() {
	if f.staleAt.CompareAndSwap(nil, new(time.Now().Add(laterSearch))) {
		f.lost.Raise()
	}
}

// fits reports whether an answer is for the start of what was asked about.
func (f *follower) fits(changes *storepb.Changes) bool {
	asked, answered := keyspace.FromProto(f.request.Interval), keyspace.FromProto(changes.GetInterval())
	return changes != nil && answered.From == asked.From && !answered.Empty() && asked.Covers(answered)
}

// poll asks the known owner for changes. It returns nil if there is none or the answer is bad, and a search follows.
func (f *follower) poll(ctx context.Context) *storepb.Response {
	if f.owner == "" {
		return nil
	}
	w := f.request
	req := &storepb.Request{Watch: &storepb.Watch{
		Id: w.Id, Interval: w.Interval, Min: w.Min, Max: w.Max, Token: w.Token, Wait: true, SamePredicate: w.Predicate != nil,
	}}
	resp, _ := f.watchers.caller.CallWithLayout(ctx, f.owner, f.collection, req, peers.Normal)
	if !resp.OK() || !f.fits(resp.Changes) {
		return nil
	}
	return resp
}

// search finds the owner and returns its answer, or nil. It returns an error only if asking again will not help.
func (f *follower) search(ctx context.Context) (*storepb.Response, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	f.owner = ""
	key := string(f.request.Interval.From)
	a, err := f.watchers.client.AskOwner(ctx, f.collection, key, &storepb.Request{Watch: f.request})
	if err == nil && f.fits(a.Changes) {
		f.owner = a.From
		return a.Response, nil
	}
	if err == nil || errors.Is(err, storeerr.ErrUnavailable) || errors.Is(err, storeerr.ErrIncomplete) {
		err = f.watchers.life.Sleep(ctx, searchPause)
	}
	return nil, err
}

// unsubscribe tells the owner, in the background, to free the subscription now rather than when it is idle.
func (f *follower) unsubscribe() {
	if f.owner == "" {
		return
	}
	life := f.watchers.life
	life.Go(func() {
		ctx, cancel := context.WithTimeout(life.Context(), peers.Normal)
		defer cancel()
		req := &storepb.Request{Watch: &storepb.Watch{Id: f.request.Id, End: true}}
		_, _ = f.watchers.caller.CallWithLayout(ctx, f.owner, f.collection, req, peers.Normal)
	})
}
