package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

const (
	// askBeats bounds a request's retries, in heartbeats. It amply covers finding a node dead and the hand-over after.
	askBeats = 20
	// noMajorityBeats is how long an interval may lack a majority, with none in sight, before a request fails.
	noMajorityBeats = 3
	// headerBytes is about what the layers below add to a request.
	headerBytes = 100
)

// A request is a message for whichever node serves a key, with the state of its retries. It is sent in rounds.
type request struct {
	client     *Client
	collection *registry.Collection
	key        string
	req        *storepb.Request
	read       *storepb.Read // part of req; nil unless that is a get or a scan
	partial    bool          // any copy may answer if there is no majority
	amongMany  bool          // this is one of several pages of a scan in flight
	current    func() bool   // see WriteEntries
	hint       overlay.ID    // a node to try first
	previous   overlay.ID    // the node that gave the scan's previous page, which counts as no hop

	uncertain  bool  // the outcome of some attempt is unknown
	skew       int64 // how far the owner's clock was found to be ahead of this node's
	fellBack   bool  // the read has become a stale one, for want of a majority
	unanswered bool  // some attempt got no answer, though the node may only have been slow
	hops       int
}

// ask goes on until a node answers, the answer is a lasting refusal, or time runs out.
func (q *request) ask(ctx context.Context) (Answer, error) {
	cl := q.client
	if err := cl.life.Err(); err != nil {
		return Answer{}, q.failure(err)
	}
	lastHope := time.Now()
	deadline, mayExtend := lastHope.Add(cl.ring.Beats(askBeats)), record.Bulky(q.req.Write.GetRecords())
	slot := retrySlot{queues: &cl.retryQueues}
	defer slot.leave()
	for attempt := 0; ; attempt++ {
		if err := q.collection.Err(); err != nil {
			return Answer{}, err // after a drop it does not matter whether an earlier attempt applied
		}
		r := round{request: q, attempt: attempt}
		a, ok := r.run(ctx)
		slot.note(ok || r.final)
		if ok {
			return a, nil
		}
		if q.collection.Dropped() {
			continue
		}
		if r.final {
			return Answer{}, q.failure(r.cause)
		}
		if r.hopeful {
			lastHope = time.Now()
		}
		if !r.holderSeen && q.collection.ID != layout.CatalogID && attempt%4 == 1 {
			cl.Refresh(ctx, q.collection) // the data may have moved under a layout that this node has not seen
		}

		if time.Since(lastHope) >= cl.ring.Beats(noMajorityBeats) && !q.requestHolders(ctx) {
			return Answer{}, q.failure(q.noMajority(r.cause))
		}
		if !time.Now().Before(deadline) {
			// A large write can spend all its time on a thin link, only to hear that the keys have a new owner.
			if r.cause != nil || !mayExtend {
				return Answer{}, q.failure(r.cause)
			}
			deadline, mayExtend = time.Now().Add(cl.ring.Beats(askBeats)), false
		}
		if err := cl.life.Sleep(ctx, wait.Backoff(attempt, 5*time.Millisecond, 200*time.Millisecond)); err != nil {
			return Answer{}, q.interrupted(err, r.cause)
		}
		if r.retryKey != nil {
			if err := q.awaitRetry(ctx, &slot, &r, deadline); err != nil {
				return Answer{}, err
			}
			lastHope = time.Now() // time in the queue is no evidence that the holders are gone
		}
	}
}

// awaitRetry waits until a write that was refused in round r may be sent again, or else returns the request's failure.
func (q *request) awaitRetry(ctx context.Context, slot *retrySlot, r *round, deadline time.Time) error {
	life := q.client.life
	waiting, cancel := life.WithTimeout(ctx, time.Until(deadline))
	defer cancel()
	if slot.await(waiting, *r.retryKey, q.req.SizeVT()+headerBytes) == nil {
		return nil
	}
	if err := cmp.Or(life.Err(), ctx.Err()); err != nil {
		return q.interrupted(err, r.cause)
	}
	return q.failure(r.cause)
}

// interrupted returns the failure of a request whose context has ended, or whose node has stopped.
func (q *request) interrupted(err, lastCause error) error {
	if lastCause != nil && !errors.Is(err, storeerr.ErrClosed) {
		err = fmt.Errorf("%w: %w", err, lastCause)
	}
	return q.failure(err)
}

// noMajority returns a holder's own explanation of why the keys are not served, or else says that none is in reach.
func (q *request) noMajority(cause error) error {
	if errors.Is(kindOf(cause), storeerr.ErrIncomplete) {
		return cause
	}
	return storeerr.Incompletef("no holder of this part of %v is in reach: %s", q.collection, Remedies(q.collection))
}

// Remedies says what a user can do about keys that have no majority.
func Remedies(c *registry.Collection) string {
	if c.Available() {
		return "it goes on without one after 30 s, and a read with --stale needs none"
	}
	return "bring the holders back, or read with --stale; if they are gone for good, run accept-loss"
}

// requestHolders asks the home of a key in an available collection to give it holders, and reports whether it did. If
// no holder is left, no other node would start that hand-over.
func (q *request) requestHolders(ctx context.Context) bool {
	if !q.collection.Available() {
		return false
	}
	segment, err := q.client.ring.SegmentAt(ctx, q.collection.Layout(), q.key)
	if err == nil {
		err = q.client.Establish(ctx, q.collection, segment, false)
	}
	if err != nil {
		log.Debugw("no holders yet", "collection", q.collection, "err", err)
	}
	return err == nil
}

// Establish has the home of a segment give it holders. With acceptLoss, the nodes in reach count as a majority.
func (cl *Client) Establish(ctx context.Context, c *registry.Collection, s peers.Segment, acceptLoss bool) error {
	req := &storepb.Request{Establish: &storepb.Establish{Interval: s.Proto(), AcceptLoss: acceptLoss}}
	_, err := cl.caller.CallWithRetries(ctx, s.Home, c, req, peers.Normal)
	return err
}

// failure wraps the cause of a failed request in one of the store's errors.
func (q *request) failure(cause error) error {
	err := cause
	switch {
	case cause == nil:
		err = fmt.Errorf("%w: no node holds this part of %v", storeerr.ErrUnavailable, q.collection)
	case errors.Is(cause, storeerr.ErrClosed), errors.Is(cause, storeerr.ErrUnavailable):
	case errors.Is(cause, storeerr.ErrIncomplete):
	default:
		err = fmt.Errorf("%w: %w", kindOf(cause), cause)
	}
	// A failed condition is certain, since the owner first checks whether an earlier attempt applied.
	if q.uncertain && !errors.Is(err, storeerr.ErrConditionFailed) {
		return fmt.Errorf("%w; %w", err, storeerr.ErrUncertain)
	}
	return err
}

func kindOf(cause error) error {
	if refusal, ok := errors.AsType[*peers.Refusal](cause); ok {
		switch refusal.Response.Code {
		case storepb.Code_FULL, storepb.Code_SHEDDING:
			return storeerr.ErrFull
		case storepb.Code_TOO_FEW_COPIES:
			return storeerr.ErrTooFewCopies
		case storepb.Code_INVALID:
			return storeerr.ErrInvalid
		case storepb.Code_INCOMPLETE:
			return storeerr.ErrIncomplete
		case storepb.Code_DENIED:
			return storeerr.ErrDenied
		case storepb.Code_CONDITION_FAILED:
			return storeerr.ErrConditionFailed
		}
	}
	return storeerr.ErrUnavailable
}
