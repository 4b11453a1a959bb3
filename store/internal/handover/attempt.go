package handover

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/task"
)

// An attempt does what one driver asks for.
type attempt struct {
	runner *Runner
	copy   *replica.Copy
	driver *rules.Driver
	setting
	laggards []overlay.ID // the holders that it has given up waiting for
}

// A setting is what an attempt must know of the work round it.
type setting struct {
	wanted     context.Context // ends when copying is no longer worth while
	slowRounds int             // of copying or catching up, in this attempt and those before
	without    []overlay.ID    // holders that count as absent
}

// step carries out the driver's next step, and gives it the result.
func (a *attempt) step(ctx context.Context) {
	switch d := a.driver; d.Step() {
	case rules.StepSurvey:
		replies := task.InParallel(d.Recipients(), func(id overlay.ID) rules.Reply { return a.prepare(ctx, id) })
		d.Surveyed(replies, a.facts())
	case rules.StepMeet:
		strangers := a.meetStrangers(ctx)
		d.Met(strangers, a.facts())
	case rules.StepCopy:
		err := a.copyAhead(ctx)
		d.Copied(a.runner.clock.NextTerm(), err)
	case rules.StepFence:
		replies := behindFence(ctx, a, a.prepare)
		d.Fenced(replies, a.facts())
	case rules.StepCatchUp:
		err := a.catchUp(ctx)
		d.CaughtUp(err, a.facts())
	case rules.StepCommit:
		d.Committed(errors.Join(behindFence(ctx, a, a.commit)...))
	case rules.StepRelease:
		a.releaseAll()
		d.Released()
	}
}

func (a *attempt) facts() rules.Facts {
	r, iv := a.runner, a.driver.Interval()
	now := r.clock.Now()
	facts := rules.Facts{LayoutStamp: a.copy.Layout().Stamp, Clock: uint64(now), Horizon: a.copy.NextHorizon(iv)}
	if h := a.copy.HoldingAt(iv.From); h.Mark != nil && r.replica.Lapses.Has(h.Term) {
		facts.Expired = now
	}
	return facts
}

func (a *attempt) call(
	ctx context.Context, to overlay.ID, req *storepb.Request, patience peers.Patience,
) (*storepb.Response, error) {
	return a.runner.caller.CallWithRetries(ctx, to, a.copy.Collection, req, patience)
}

// behindFence asks all the recipients while writes are waiting. Holders that the others can do without
// get only a moment longer than those take, so that a slow disk holds nobody up.
func behindFence[R any](ctx context.Context, a *attempt, ask func(context.Context, overlay.ID) R) []R {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var mu sync.Mutex
	var overdue *time.Timer
	pending := a.driver.Recipients()
	results := task.InParallel(pending, func(id overlay.ID) R {
		result := ask(ctx, id)
		mu.Lock()
		defer mu.Unlock()
		pending = list.Without(pending, id)
		switch {
		case overdue == nil && len(pending) > 0 && a.driver.CanSpare(pending):
			overdue = time.AfterFunc(a.moment(), cancel)
		case overdue != nil && ctx.Err() != nil:
			a.laggards = append(a.laggards, id)
		}
		return result
	})
	if overdue != nil {
		overdue.Stop()
	}
	return results
}

func (a *attempt) prepare(ctx context.Context, id overlay.ID) rules.Reply {
	r, first := a.runner, !a.driver.Answered(id)
	if slices.Contains(a.without, id) {
		return rules.Reply{From: id}
	}
	patience := peers.Normal
	if first && (r.vigil.gone(id) || r.vigil.silent(id)) {
		patience = peers.Short
	}
	resp, err := a.call(ctx, id, prepareRequest(a.driver.Prepare()), patience)
	r.clock.Observe(resp.GetTermClock())
	silent := resp == nil || resp.Code == storepb.Code_NO_DISK
	switch {
	case err == nil:
		report, err := reportOf(resp)
		return rules.Reply{From: id, Report: report, Err: err}
	case silent && first && ctx.Err() == nil:
		if !r.vigil.gone(id) {
			r.vigil.check(id)
		}
		return rules.Reply{From: id}
	}
	return rules.Reply{From: id, Err: err}
}

// meetStrangers reports whether any recipient is in a ring other than this one, and has the two merge.
func (a *attempt) meetStrangers(ctx context.Context) (met bool) {
	ring := a.runner.ring
	for _, id := range a.driver.Recipients() {
		if ring.FoundGone(ctx, id) {
			ring.Meet(id)
			met = true
		}
	}
	return met
}

func (a *attempt) commit(ctx context.Context, id overlay.ID) error {
	_, err := a.call(ctx, id, commitRequest(a.driver.CommitFor(id)), peers.Normal)
	return err
}

// releaseAll is a courtesy, which is paid even if the attempt's own context has ended.
func (a *attempt) releaseAll() {
	r := a.runner
	ctx, cancel := context.WithTimeout(r.life.Context(), peers.Normal)
	defer cancel()
	task.InParallel(a.driver.Recipients(), func(id overlay.ID) error {
		_, err := r.caller.CallWithLayout(ctx, id, a.copy.Collection, releaseRequest(a.driver.Release()), peers.Short)
		return err
	})
}
