package handover

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/repair"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// The fence budget is how long catching up should take: leastBudget plus budgetTrips of the longest round trip.
	leastBudget = 500 * time.Millisecond
	budgetTrips = 8
	// It grows by its first length every roundsPerBudget slow rounds, so steady writes cannot starve a new holder.
	roundsPerBudget = 16
	// fillFailures is how often in a row a fill may fail before the driver copies in its place.
	fillFailures = 3
)

var (
	errUnwanted = errors.New("the interval is now wanted elsewhere")
	errSlow     = errors.New("catching up took too long, so writes go on first")
)

// copyAhead copies while the old holders serve, until what is left fits in the fence budget.
// It gives up when a participant stops answering, since the interval may then need a quicker hand-over.
func (a *attempt) copyAhead(ctx context.Context) error {
	// Reserve room first, since concurrent hand-overs have all been told of the same free room.
	needsNone := func(id overlay.ID) bool { return a.driver.Incoming(id) == 0 }
	if err := a.renewClaims(ctx, list.Drop(a.driver.Recipients(), needsNone)); err != nil {
		return err
	}
	fills := a.driver.Fills()
	if len(fills) == 0 {
		return nil
	}
	return a.whileClaiming(ctx, func(ctx context.Context) error {
		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		unwatch := context.AfterFunc(a.wanted, func() { cancel(errUnwanted) })
		defer unwatch()
		return withCause(ctx, a.copyInRounds(ctx, fills))
	})
}

// copyInRounds repeats the fills until a round fits in the fence budget, since catching up will take about as long.
func (a *attempt) copyInRounds(ctx context.Context, fills []rules.Fill) error {
	for {
		started := time.Now()
		whole := task.InParallel(fills, func(fill rules.Fill) bool { return a.fill(ctx, fill) })
		if time.Since(started) <= a.fenceBudget() || !a.driver.Serving() || slices.Contains(whole, false) {
			return ctx.Err()
		}
		if err := wait.For(ctx, wait.Backoff(a.slowRounds, 50*time.Millisecond, 2*time.Second)); err != nil {
			return err
		}
		a.slowRounds++
	}
}

// catchUp pools the records behind the fence. If the fence delays writes, it gives up after 1.5 fence budgets.
func (a *attempt) catchUp(ctx context.Context) error {
	return a.whileClaiming(ctx, func(ctx context.Context) error {
		if !a.driver.Serving() {
			return a.pool(ctx)
		}
		ctx, cancel := context.WithTimeoutCause(ctx, a.fenceBudget()*3/2, errSlow)
		defer cancel()
		return withCause(ctx, a.pool(ctx))
	})
}

func (a *attempt) fenceBudget() time.Duration {
	var trip time.Duration
	for _, id := range a.driver.Recipients() {
		trip = max(trip, a.runner.caller.RoundTrip(id))
	}
	budget := leastBudget + budgetTrips*trip
	return budget + budget*time.Duration(a.slowRounds)/roundsPerBudget
}

// fill has a holder fetch the interval, and reports whether it got to the end. The driver sends what is left.
func (a *attempt) fill(ctx context.Context, fill rules.Fill) bool {
	rest := a.driver.Interval()
	for failures := 0; failures < fillFailures; {
		resp, err := a.call(ctx, fill.Node, fillRequest(rest, fill, a.copying()), peers.Long)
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

// pool makes the new holders equal to what the sources have between them.
func (a *attempt) pool(ctx context.Context) error {
	pulls, pushes := a.driver.Transfers()
	if len(pulls) > 0 && pulls[0].Exact {
		if err := a.transferAll(ctx, pulls[:1], true); err != nil {
			return err
		}
		pulls = pulls[1:]
	}
	if err := a.transferAll(ctx, pulls, true); err != nil {
		return err
	}
	return a.transferAll(ctx, pushes, false)
}

func (a *attempt) transferAll(ctx context.Context, transfers []rules.Transfer, pull bool) error {
	iv := a.driver.Interval()
	mine, err := a.copy.Records().Summary(iv)
	if err != nil {
		return err
	}
	return errors.Join(task.InParallel(transfers, func(t rules.Transfer) error {
		if t.Reported == (rules.Digest{Count: uint64(mine.Count), Hash: mine.Hash}) {
			return nil
		}
		x := repair.Exchange{Caller: a.runner.caller, Copy: a.copy, Peer: t.Peer, Copying: a.copying()}
		x.Pull, x.Push, x.Exact, x.Fenced = pull, !pull && !t.OnlyHeld, t.Exact, true
		return x.Run(ctx, iv)
	})...)
}

func (a *attempt) copying() replica.Copying {
	return replica.Copying{Term: a.driver.CopyTerm(), SetAside: a.driver.SetsAside()}
}
