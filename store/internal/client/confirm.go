package client

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/rules"
)

const (
	// confirmLinger is how long a confirmation waits for the previous one: too short to cost a long link a round trip.
	confirmLinger = time.Millisecond
	// nearPatience is how long a near holder has to answer before all are asked.
	nearPatience = 10 * peers.Near
	// distrustFor is how long a holder that failed to confirm alone is not asked alone again.
	distrustFor = 10 * time.Second
	maxFailed   = 256
)

// confirmations has the latest confirmation of each holding. Reads that arrive while one is under way share the next,
// since a holder may have answered the current one before they arrived.
type confirmations struct {
	mu     sync.Mutex
	latest map[holdingKey]*confirmation
	failed recent.Map[overlay.ID, time.Time] // when each holder last failed to confirm alone
}

type holdingKey struct {
	collection, term uint64
	keyspace.Interval
}

type confirmation struct {
	started bool // guarded by confirmations.mu
	done    chan struct{}
	err     error
}

// Confirm starts to ask the other holders whether a holding's term stands, and returns a function that waits for them.
// That returns nil if enough holders to make a majority with the owner were unfenced at some time after the call.
// Otherwise its error wraps rules.ErrStaleTerm if any holder denied the term.
func (cl *Client) Confirm(c *registry.Collection, h assign.Holding) (wait func(context.Context) error) {
	if len(h.Holders) == 1 {
		return func(context.Context) error { return nil }
	}
	mine := cl.joinConfirmation(c, h)
	return func(ctx context.Context) error {
		select {
		case <-mine.done:
			return mine.err
		case <-ctx.Done():
			return ctx.Err()
		case <-cl.life.Context().Done():
			return cl.life.Err()
		}
	}
}

func (cl *Client) joinConfirmation(c *registry.Collection, h assign.Holding) *confirmation {
	all, key := &cl.confirmations, holdingKey{c.ID, h.Term, h.Interval}
	all.mu.Lock()
	defer all.mu.Unlock()
	before := all.latest[key]
	if before != nil && !before.started {
		return before
	}
	mine := &confirmation{done: make(chan struct{})}
	all.latest[key] = mine
	cl.life.Go(func() {
		if before != nil {
			select {
			case <-before.done:
			case <-time.After(confirmLinger):
			}
		}
		all.mu.Lock()
		mine.started = true
		all.mu.Unlock()
		mine.err = cl.askOtherHolders(c, h)
		all.mu.Lock()
		defer all.mu.Unlock()
		close(mine.done)
		if all.latest[key] == mine {
			delete(all.latest, key)
		}
	})
	return mine
}

// askOtherHolders returns as soon as it has a majority. If one near holder is enough, that one is first asked alone.
func (cl *Client) askOtherHolders(c *registry.Collection, h assign.Holding) error {
	lacking := h.Majority() - 1
	otherHolders := cl.ring.Present(h.Active()[1:], lacking)
	if near, ok := cl.nearOne(otherHolders); ok && lacking == 1 {
		ctx, cancel := context.WithCancel(cl.life.Context())
		overdue := time.AfterFunc(nearPatience, cancel)
		err := cl.askOtherHolder(ctx, c, h, near)
		overdue.Stop()
		if cancel(); err == nil {
			return nil
		}
		cl.confirmations.failed.Add(near, time.Now())
	}
	var asking sync.WaitGroup
	defer asking.Wait()
	ctx, cancel := context.WithCancel(cl.life.Context())
	defer cancel()
	answers := make(chan error, len(otherHolders))
	for _, id := range otherHolders {
		asking.Go(func() { answers <- cl.askOtherHolder(ctx, c, h, id) })
	}
	failures := []error{errUnconfirmed}
	for range otherHolders {
		if err := <-answers; err != nil {
			failures = append(failures, err)
		} else if lacking--; lacking == 0 {
			return nil
		}
	}
	return errors.Join(failures...)
}

// nearOne returns this node if it is among the given ones, or else the first that has lately been found to be near.
func (cl *Client) nearOne(ids []overlay.ID) (overlay.ID, bool) {
	if slices.Contains(ids, cl.ring.Self) {
		return cl.ring.Self, true
	}
	for _, id := range ids {
		if distance := cl.caller.Distance(id); distance > 0 && distance <= peers.Near && time.Since(cl.confirmations.failed.At(id)) > distrustFor {
			return id, true
		}
	}
	return "", false
}

var errUnconfirmed = errors.New("no majority of the holders confirms the owner")

func (cl *Client) askOtherHolder(ctx context.Context, c *registry.Collection, h assign.Holding, id overlay.ID) error {
	req := &storepb.Request{Term: h.Term, Confirm: h.Interval.Proto()}
	resp, err := cl.caller.CallWithRetries(ctx, id, c, req, peers.Normal)
	if resp.GetCode() == storepb.Code_STALE {
		return rules.ErrStaleTerm
	}
	return err
}
