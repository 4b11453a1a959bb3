package handover

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/task"
)

// An attempt carries out the steps of one rules.Driver over the network.
type attempt struct {
	runner *Runner
	copy   *replica.Copy
	driver *rules.Driver
	setting
}

// A setting is what an attempt inherits from the job that runs it.
type setting struct {
	wanted     context.Context // ends when copying is no longer worth while
	slowRounds int             // rounds of copying or catching up that took too long, in all attempts so far
	optional   bool            // the attempt only evens out fill, and must not keep a failover waiting
	around     []overlay.ID    // the nodes that may have some of the keys, though no assignment says so
}

// step carries out the driver's next step, and gives it the result.
func (a *attempt) step(ctx context.Context) {
	switch d := a.driver; d.Step() {
	case rules.StepSurvey:
		replies := a.prepareAll(ctx)
		d.Surveyed(replies, a.facts())
	case rules.StepMeet:
		strangers := a.meetStrangers(ctx)
		d.Met(strangers, a.facts())
	case rules.StepCopy:
		err := a.copyAhead(ctx)
		d.Copied(a.runner.clock.NextTerm(), err)
	case rules.StepFence:
		replies := a.prepareAll(ctx)
		d.Fenced(replies, a.facts())
	case rules.StepCatchUp:
		err := a.catchUp(ctx)
		d.CaughtUp(err, a.facts())
	case rules.StepCommit:
		d.Committed(a.commitAll(ctx))
	case rules.StepRelease:
		a.releaseAll()
		d.Released()
	}
}

func (a *attempt) facts() rules.Facts {
	r, iv := a.runner, a.driver.Interval()
	now := r.clock.Now()
	facts := rules.Facts{LayoutStamp: a.copy.Layout().Stamp, Clock: uint64(now), Watermark: a.copy.NextWatermark(iv)}
	if h := a.copy.HoldingAt(iv.From); h.Assignment != nil && r.replica.Needs.Has(h.Term, replica.Lapsed) {
		facts.Expired = now
	}
	return facts
}

func (a *attempt) call(
	ctx context.Context, to overlay.ID, req *storepb.Request, patience peers.Patience,
) (*storepb.Response, error) {
	return a.runner.caller.CallWithRetries(ctx, to, a.copy.Collection, req, patience)
}

func (a *attempt) prepareAll(ctx context.Context) []rules.Reply {
	return task.InParallel(a.driver.Recipients(), func(id overlay.ID) rules.Reply { return a.prepare(ctx, id) })
}

func (a *attempt) prepare(ctx context.Context, id overlay.ID) rules.Reply {
	r, first := a.runner, !a.driver.Answered(id)
	patience := peers.Normal
	if first && (a.optional || r.detector.gone(id) || r.detector.silent(id)) {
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
		if !r.detector.gone(id) {
			r.detector.check(id)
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

func (a *attempt) commitAll(ctx context.Context) error {
	return errors.Join(task.InParallel(a.driver.Recipients(), func(id overlay.ID) error {
		_, err := a.call(ctx, id, commitRequest(a.driver.CommitFor(id)), peers.Normal)
		return err
	})...)
}

// releaseAll sends the releases on a best-effort basis, even if the attempt's own context has ended.
func (a *attempt) releaseAll() {
	r := a.runner
	ctx, cancel := context.WithTimeout(r.life.Context(), peers.Normal)
	defer cancel()
	task.InParallel(a.driver.Recipients(), func(id overlay.ID) error {
		_, err := r.caller.CallWithLayout(ctx, id, a.copy.Collection, releaseRequest(a.driver.Release()), peers.Short)
		return err
	})
}

// whileClaiming renews the claims for as long as work takes, and cuts it short if one cannot be renewed.
func (a *attempt) whileClaiming(ctx context.Context, work func(context.Context) error) error {
	var renewing sync.WaitGroup
	defer renewing.Wait()
	working, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	renewing.Go(func() {
		for wait.For(working, rules.ClaimLife/3) == nil {
			// A renewal is not cancelled with the work, since it could then land after the commit and leave a claim.
			if err := a.renewClaims(ctx, a.driver.Recipients()); err != nil {
				stop(err)
			}
		}
	})
	return withCause(working, work(working))
}

// renewClaims renews the claims, and has the nodes reserve room for what they are about to be sent.
func (a *attempt) renewClaims(ctx context.Context, ids []overlay.ID) error {
	return errors.Join(task.InParallel(ids, func(id overlay.ID) error {
		_, err := a.call(ctx, id, prepareRequest(a.driver.Renewal(id)), 2*peers.Normal)
		return err
	})...)
}

// withCause replaces an error with the reason for which ctx has ended, if it has.
func withCause(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	return cmp.Or(context.Cause(ctx), err)
}
