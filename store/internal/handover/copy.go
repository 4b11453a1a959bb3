package handover

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/repair"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// Copying ahead is repeated while a round still moves this many records, to keep the fence short.
	catchUpRecords = 500
	catchUpRounds  = 4
)

// copyAhead does the bulk of the copying before the fence, renewing the claims meanwhile.
// It gives up when a participant stops answering, since the interval may then need a quicker hand-over.
func (a *attempt) copyAhead(ctx context.Context) error {
	// Hand-overs that run at once have all been told of the same free room.
	needsNone := func(id overlay.ID) bool { return a.driver.Incoming(id) == 0 }
	if err := a.renewClaims(ctx, slices.DeleteFunc(slices.Clone(a.driver.Recipients()), needsNone)); err != nil {
		return err
	}

	var renewing sync.WaitGroup
	defer renewing.Wait()
	copying, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	renewing.Go(func() {
		for wait.For(copying, rules.ClaimLife/3) == nil {
			// A renewal is not cut short, or it could land after the commit and linger.
			if err := a.renewClaims(ctx, a.driver.Recipients()); err != nil {
				stop(err)
			}
		}
	})
	for range catchUpRounds {
		moved, err := a.pool(copying)
		if err != nil || moved < catchUpRecords {
			return cmp.Or(context.Cause(copying), err)
		}
	}
	return nil
}

// renewClaims also has the nodes keep room for what they are about to be sent.
func (a *attempt) renewClaims(ctx context.Context, ids []overlay.ID) error {
	return errors.Join(task.InParallel(ids, func(id overlay.ID) error {
		prepare := a.driver.Prepare()
		prepare.Incoming = a.driver.Incoming(id)
		_, err := a.call(ctx, id, prepareRequest(prepare), 2*peers.Normal)
		return err
	})...)
}

// pool brings what any participant has to all the holders, and returns how many records that moved.
func (a *attempt) pool(ctx context.Context) (int, error) {
	var moved atomic.Int64
	transfer := func(t rules.Transfer, pull bool) error {
		x := repair.Exchange{
			Caller:      a.runner.caller,
			Copy:        a.copy,
			Peer:        t.Peer,
			Pull:        pull,
			Push:        !pull,
			Horizon:     t.Horizon,
			PeerHorizon: t.PeerHorizon,
		}
		count, err := x.Run(ctx, a.driver.Interval())
		moved.Add(int64(count))
		return err
	}
	pulls, pushes := a.driver.Transfers()
	for _, t := range pulls {
		if err := transfer(t, true); err != nil {
			return 0, err
		}
	}
	outcomes := task.InParallel(pushes, func(t rules.Transfer) error { return transfer(t, false) })
	return int(moved.Load()), errors.Join(outcomes...)
}
