package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/trans-net/transnet/store/internal/mark"
)

const (
	// Copying ahead is repeated while a round still moves this many records, to keep the fence short.
	catchUpRecords = 500
	catchUpRounds  = 4
)

// copyAhead does the bulk of the copying before the fence, renewing the claims meanwhile.
// It gives up when a participant stops answering, since the interval may then need a quicker hand-over.
func (h *handover) copyAhead(ctx context.Context, holders []nodeID, v mark.Verdict) error {
	var renewing sync.WaitGroup
	defer renewing.Wait()
	copying, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	renewing.Go(func() {
		// A renewal is not cut short, or it could land after the commit and linger.
		for h.sleep(copying, claimLife/3) == nil {
			errs := inParallel(h.present(), func(id nodeID) error {
				_, err := h.prepareOn(ctx, id, nil, 2*steady)
				return err
			})
			if err := errors.Join(errs...); err != nil {
				stop(err)
			}
		}
	})
	for range catchUpRounds {
		moved, err := h.pool(copying, holders, v)
		if err != nil || moved < catchUpRecords {
			return cmp.Or(context.Cause(copying), err)
		}
	}
	return nil
}

// pool brings what any participant has to all the holders, by way of the driver.
// It returns how many records that moved.
func (h *handover) pool(ctx context.Context, holders []nodeID, v mark.Verdict) (moved int, err error) {
	others := slices.DeleteFunc(h.present(), func(id nodeID) bool { return id == h.self })
	// The copy with the latest purge goes first. From then on the driver knows what was purged.
	slices.SortStableFunc(others, func(a, b nodeID) int { return cmp.Compare(v.Horizons[b], v.Horizons[a]) })
	horizon := v.Horizons[h.self]
	for _, id := range others {
		x := &exchange{Store: h.Store, c: h.c, peer: id, pull: true, horizon: horizon, peerHorizon: v.Horizons[id]}
		if err := x.run(ctx, h.iv); err != nil {
			return moved, err
		}
		moved, horizon = moved+x.moved, max(horizon, x.peerHorizon)
	}

	var exchanges []*exchange
	for _, id := range holders {
		if id != h.self {
			exchanges = append(exchanges, &exchange{Store: h.Store, c: h.c, peer: id, push: true, horizon: horizon})
		}
	}
	errs := inParallel(exchanges, func(x *exchange) error { return x.run(ctx, h.iv) })
	for _, x := range exchanges {
		moved += x.moved
	}
	return moved, errors.Join(errs...)
}
