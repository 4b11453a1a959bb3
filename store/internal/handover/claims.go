package handover

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/task"
)

// whileClaiming renews the claims for as long as work takes, and cuts it short if one cannot be renewed.
func (a *attempt) whileClaiming(ctx context.Context, work func(context.Context) error) error {
	var renewing sync.WaitGroup
	defer renewing.Wait()
	working, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	renewing.Go(func() {
		for wait.For(working, rules.ClaimLife/3) == nil {
			// A renewal is not cut short, or it could land after the commit and linger.
			if err := a.renewClaims(ctx, a.driver.Recipients()); err != nil {
				stop(err)
			}
		}
	})
	return withCause(working, work(working))
}

// renewClaims also has the nodes keep room for what they are about to be sent.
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
