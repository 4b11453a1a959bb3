package handover

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/repair"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// A moment is what catching up may take behind a fence: leastMoment, and momentTrips of the longest round trip.
	leastMoment = 500 * time.Millisecond
	momentTrips = 8
	// The moment grows by its first length in this many slow rounds,
	// or else steady writes could keep a newcomer out for good.
	roundsPerMoment = 16
	// fillFailures is how often in a row a fill may fail before the driver copies in its place.
	fillFailures = 3
	// A fill goes through the interval again if that took longer than longPass, but writes may never let it catch up.
	longPass   = 10 * time.Second
	fillPasses = 3
)

var (
	errUnwanted = errors.New("the interval is now wanted elsewhere")
	errSlow     = errors.New("catching up took too long, so writes go on first")
)

// copyAhead copies while the old holders serve, until what is left will take only a moment.
// It gives up when a participant stops answering, since the interval may then need a quicker hand-over.
func (a *attempt) copyAhead(ctx context.Context) error {
	// Hand-overs that run at once have all been told of the same free room.
	needsNone := func(id overlay.ID) bool { return a.driver.Incoming(id) == 0 }
	if err := a.renewClaims(ctx, slices.DeleteFunc(slices.Clone(a.driver.Recipients()), needsNone)); err != nil {
		return err
	}
	fills := a.driver.Fills()
	if !a.driver.Serving() && len(fills) == 0 {
		return nil // the fence will stop nothing, and comes sooner this way
	}
	return a.whileClaiming(ctx, func(ctx context.Context) error {
		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		unwatch := context.AfterFunc(a.wanted, func() { cancel(errUnwanted) })
		defer unwatch()
		return withCause(ctx, a.copyInRounds(ctx, fills))
	})
}

// copyInRounds measures what is left by pooling it, which is just what catching up will do.
func (a *attempt) copyInRounds(ctx context.Context, fills []rules.Fill) error {
	for {
		var filling sync.WaitGroup
		for _, fill := range fills {
			filling.Go(func() { a.fill(ctx, fill) })
		}
		filling.Wait()
		started := time.Now()
		if err := a.pool(ctx); err != nil {
			return err
		}
		if time.Since(started) <= a.moment() || !a.driver.Serving() {
			return nil
		}
		if err := wait.For(ctx, wait.Backoff(a.slowRounds, 50*time.Millisecond, 2*time.Second)); err != nil {
			return err
		}
		a.slowRounds++
	}
}

// catchUp pools the records behind the fence. Where that holds up writes, it does not go on for long.
func (a *attempt) catchUp(ctx context.Context) error {
	return a.whileClaiming(ctx, func(ctx context.Context) error {
		if !a.driver.Serving() {
			return a.poolLast(ctx)
		}
		ctx, cancel := context.WithTimeoutCause(ctx, a.moment()*3/2, errSlow)
		defer cancel()
		return withCause(ctx, a.poolLast(ctx))
	})
}

// poolLast pools the records, and leaves none outdated on a node that is about to drop them. Only by having
// a record replaced does a node learn that it has lost a conflict, or that the index must forget its place.
func (a *attempt) poolLast(ctx context.Context) error {
	before, err := a.copy.Records().Summary(a.driver.Interval())
	if err != nil {
		return err
	}
	if err := a.pool(ctx); err != nil {
		return err
	}
	after, err := a.copy.Records().Summary(a.driver.Interval())
	if err != nil || after.Hash == before.Hash {
		return err // each pull has shown its peer all that the driver has
	}
	return errors.Join(task.InParallel(a.driver.Corrections(), func(t rules.Transfer) error {
		return a.transfer(ctx, t, repair.Exchange{})
	})...)
}

func (a *attempt) moment() time.Duration {
	var trip time.Duration
	for _, id := range a.driver.Recipients() {
		trip = max(trip, a.runner.caller.RoundTrip(id))
	}
	moment := leastMoment + momentTrips*trip
	return moment + moment*time.Duration(a.slowRounds)/roundsPerMoment
}

// fill has a new holder fetch the interval, and after a long pass what was written meanwhile.
// Whatever it does not get is left for the driver to send.
func (a *attempt) fill(ctx context.Context, fill rules.Fill) {
	for range fillPasses {
		started := time.Now()
		if !a.fillPass(ctx, fill) || time.Since(started) < longPass {
			return
		}
	}
}

// fillPass reports whether it got to the end of the interval.
func (a *attempt) fillPass(ctx context.Context, fill rules.Fill) bool {
	rest := a.driver.Interval()
	for failures := 0; failures < fillFailures; {
		resp, err := a.call(ctx, fill.Node, fillRequest(rest, fill, a.driver.CopyTerm()), peers.Long)
		switch {
		case resp.GetCode() == storepb.Code_INVALID:
			return false
		case err == nil && resp.Filled.Done:
			return true
		case err == nil:
			rest.From, failures = max(rest.From, string(resp.Filled.Next)), 0
			continue
		}
		log.Debugw("fill failed", "node", a.runner.ring.Self, "holder", fill.Node, "err", err)
		failures++
		if wait.For(ctx, wait.Backoff(failures, 50*time.Millisecond, time.Second)) != nil {
			return false
		}
	}
	return false
}

// pool brings what any participant has to all the holders.
func (a *attempt) pool(ctx context.Context) error {
	pulls, pushes := a.driver.Transfers()
	for len(pulls) > 0 && (pulls[0].Trim || pulls[0].PeerHorizon > pulls[0].Horizon) {
		if err := a.transfer(ctx, pulls[0], repair.Exchange{Pull: true}); err != nil {
			return err
		}
		pulls = pulls[1:]
	}
	// A pull finds what a holder lacks on the way, which leaves the push little to look for.
	err := errors.Join(task.InParallel(pulls, func(t rules.Transfer) error {
		return a.transfer(ctx, t, repair.Exchange{Pull: true, Push: slices.Contains(a.driver.Holders(), t.Peer)})
	})...)
	if err != nil {
		return err
	}
	return errors.Join(task.InParallel(pushes, func(t rules.Transfer) error {
		return a.transfer(ctx, t, repair.Exchange{Push: true})
	})...)
}

// transfer carries out a transfer in the directions of x.
func (a *attempt) transfer(ctx context.Context, t rules.Transfer, x repair.Exchange) error {
	iv := a.driver.Interval()
	mine, err := a.copy.Records().Summary(iv)
	if err != nil || t.Reported != nil && *t.Reported == (rules.Digest{Count: uint64(mine.Count), Hash: mine.Hash}) {
		return err
	}
	x.Caller, x.Copy, x.Peer = a.runner.caller, a.copy, t.Peer
	x.Horizon, x.PeerHorizon, x.Term = t.Horizon, t.PeerHorizon, a.driver.CopyTerm()
	if t.Trim {
		trimming := repair.Exchange{Caller: x.Caller, Copy: x.Copy, Peer: x.Peer, Term: x.Term, Trim: repair.There}
		if x.Pull {
			trimming.Trim = repair.Here
		}
		if err := trimming.Run(ctx, iv); err != nil || t.OnlyTrim {
			return err
		}
	}
	return x.Run(ctx, iv)
}
