package client

import (
	"cmp"
	"context"
	"errors"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

const maxCandidates = 16

// briefAttempts is how many rounds stop at a busy owner. Later ones ask the other holders if it has been replaced.
const briefAttempts = 4

// A round is one try of every node that might answer a request.
type round struct {
	request *request
	attempt int

	holderSeen bool      // some node holds the key, though it did not answer for it
	hopeful    bool      // some node may soon have an answer
	final      bool      // asking again will not help
	cause      error     // the most telling failure
	retryKey   *retryKey // the queue in which a refused write waits for its retry
}

// run tries the cached owner, then the key's home, and any nodes that they name. If the home is silent, its successors
// stand in, since they know nearly the same neighbours.
func (r *round) run(ctx context.Context) (Answer, bool) {
	q, cl := r.request, r.request.client
	cached := cl.owners.at(q.collection.ID, q.key)
	var named, homes, tried []overlay.ID
	q.req.Term = 0
	if cached.Assignment != nil {
		named, q.req.Term = cl.inOrder(cached.Holders, q.read), cached.Term
	} else if q.hint != "" {
		named = []overlay.ID{q.hint}
	} else if q.read.GetStale() && cl.ring.View().Member {
		named = []overlay.ID{cl.ring.Self}
	}
	mayForward := q.req.Get != nil && r.attempt == 0
	for lookups, silent := 0, []overlay.ID(nil); len(tried) < maxCandidates && !r.final && ctx.Err() == nil; {
		routed := false
		if named = list.Without(named, tried...); len(named)+len(homes) == 0 {
			positions := q.collection.Layout().Positions(q.key)
			if lookups >= len(positions) {
				break
			}
			if _, near := r.nearby(positions[0]); mayForward && !near && len(silent) == 0 {
				a, holders, ok := r.forward(ctx, positions[0])
				if ok {
					return a, true
				}
				mayForward, named = false, cl.inOrder(holders, q.read)
				continue
			}
			homes, routed = list.Without(r.lookUp(ctx, positions[lookups]), silent...), true
			if lookups++; len(homes) == 0 {
				continue
			}
		}
		var to overlay.ID
		if len(named) > 0 {
			to, q.req.Locate = named[0], nil
		} else {
			to, homes, q.req.Locate = homes[0], homes[1:], &storepb.Locate{Key: []byte(q.key), Afresh: r.attempt > 0 || len(tried) > 0}
		}
		if !routed && to != cl.ring.Self && to != q.previous {
			q.hops++
		}
		resp := r.tryHolder(ctx, to, cached)
		if a, ok := r.accept(resp, cached, to); ok {
			return a, true
		}
		if resp.GetCode() == storepb.Code_BUSY && r.attempt < briefAttempts {
			return Answer{}, false // a fence is usually brief, and another holder might be silent and slow to fail
		}
		if resp == nil {
			silent = append(silent, to)
		} else if q.req.Locate != nil && resp.Code == storepb.Code_ELSEWHERE {
			homes = nil
		}
		tried = append(tried, to)
		named = append(cl.inOrder(assign.IDsFromProto(resp.GetAssignment().GetHolders()), q.read), named...)
	}
	if cached.Assignment != nil {
		cl.owners.set(q.collection.ID, cached.Interval, nil)
	}
	return Answer{}, false
}

// nearby takes a route from the neighbour lists. Later rounds need a lookup, since only that avoids a silent node.
func (r *round) nearby(at overlay.Position) (overlay.Route, bool) {
	cl := r.request.client
	route, near := cl.ring.View().Route(at)
	return route, near && r.attempt == 0 && cl.owners.enabled
}

// lookUp returns the owner of a position, and the nodes after it.
func (r *round) lookUp(ctx context.Context, at overlay.Position) []overlay.ID {
	cl := r.request.client
	if route, near := r.nearby(at); near {
		if route.Owner.ID != cl.ring.Self {
			r.request.hops++
		}
		return peers.OnRoute(route)
	}
	route, err := cl.ring.LookUp(ctx, at)
	if err != nil || route.Detoured {
		r.expectHolder() // the ring has not declared the home dead, so its data may still be served
	}
	if err != nil {
		r.cause = cmp.Or(r.cause, err)
		return nil
	}
	r.request.hops += route.Hops()
	return peers.OnRoute(route)
}

// tryHolder is try, but has the other holders confirm a read from the cached owner at the same time.
func (r *round) tryHolder(ctx context.Context, to overlay.ID, cached assign.Holding) *storepb.Response {
	q := r.request
	if q.read == nil || q.read.Stale || !cached.OwnedBy(to) || to == q.client.ring.Self {
		return r.try(ctx, to)
	}
	confirmed := q.client.Confirm(q.collection, cached)
	q.read.Confirming = cached.Interval.Proto()
	resp := r.try(ctx, to)
	q.read.Confirming = nil
	// An owner that sends its assignment has confirmed the term itself.
	if resp.OK() && resp.Assignment == nil {
		if err := confirmed(ctx); err != nil {
			r.expectHolder()
			r.cause = err
			return nil
		}
	}
	return resp
}

// try sends the request to one node, and returns its response if there is one.
func (r *round) try(ctx context.Context, to overlay.ID) *storepb.Response {
	q := r.request
	write := q.req.Write
	if write != nil {
		if write.Retry = q.uncertain; !write.Retry && !write.Versioned {
			write.Since = uint64(q.client.clock.Now() + q.skew)
		}
	}
	resp, err := q.client.caller.CallWithLayout(ctx, to, q.collection, q.req, r.patience())
	unanswered := err != nil && !errors.Is(err, storeerr.ErrNotSent)
	q.unanswered = q.unanswered || unanswered
	if write != nil && !write.Rehearsal && !write.CallOff && (resp.GetUncertain() || unanswered) {
		q.uncertain = true
	}
	if err != nil {
		r.noteFailure(to, err)
		return nil
	}
	r.noteResponse(to, resp)
	return resp
}

// patience starts short, so that the other holders soon check on the owner, unless bulky data may delay the pings.
func (r *round) patience() peers.Patience {
	switch q := r.request; {
	case record.Bulky(q.req.Write.GetRecords()):
		return peers.Long
	case q.amongMany:
		return wait.Backoff(r.attempt, peers.Normal, peers.Long)
	case (q.read != nil || q.req.Write != nil) && !q.unanswered:
		return wait.Backoff(r.attempt, peers.Short, peers.Normal)
	}
	return peers.Normal
}

func (r *round) noteFailure(to overlay.ID, err error) {
	// A silent node that the ring still lists may yet answer, or be replaced with its data intact.
	if r.request.client.ring.Listed(to) {
		r.expectHolder()
	}
	r.cause = cmp.Or(r.cause, err)
}

func (r *round) noteResponse(from overlay.ID, resp *storepb.Response) {
	switch resp.Code {
	case storepb.Code_OK, storepb.Code_ELSEWHERE:
		return
	case storepb.Code_NO_DISK:
		r.noteFailure(from, &peers.Refusal{From: from, Response: resp})
		return
	case storepb.Code_NOT_OWNER:
		r.expectHolder()
		r.retryKey = cmp.Or(r.retryKey, r.retryKeyOf(resp))
		return
	case storepb.Code_FULL, storepb.Code_INVALID, storepb.Code_DENIED, storepb.Code_CONDITION_FAILED:
		r.final = true
	case storepb.Code_TOO_FEW_COPIES:
		// An owner that knows of fewer nodes than this node does was cut off, and will soon meet them again.
		r.final = resp.Final && len(resp.Assignment.GetHolders()) >= r.request.client.ring.PossibleCopies(r.request.collection.Layout().Copies())
	case storepb.Code_MISTIMED:
		r.final = !r.request.retime(resp.Clock)
	case storepb.Code_FAILED, storepb.Code_INCOMPLETE:
		r.final = resp.Final
	}
	r.holderSeen = true
	r.hopeful = r.hopeful || resp.Code != storepb.Code_INCOMPLETE
	r.cause = &peers.Refusal{From: from, Response: resp}
	r.retryKey = r.retryKeyOf(resp)
}

// retime gives a write the owner's clock, and reports whether that was safe. Once the write may have applied, its clock
// must not rise, or the owner could take it for a new write.
func (q *request) retime(clock uint64) bool {
	write := q.req.Write
	if write == nil || write.Versioned && (q.current == nil || !q.current()) || !write.Versioned && q.uncertain && clock > write.Since {
		return false
	}
	write.Since, q.skew = clock, int64(clock)-q.client.clock.Now()
	return true
}

// retryKeyOf returns the queue for a refused write, or nil unless the refusal names an interval that may soon take it.
func (r *round) retryKeyOf(resp *storepb.Response) *retryKey {
	q := r.request
	if q.req.Write == nil || resp.Assignment == nil || resp.Code == storepb.Code_INCOMPLETE {
		return nil
	}
	return &retryKey{collection: q.collection.ID, interval: keyspace.FromProto(resp.Assignment.Interval), code: resp.Code}
}

func (r *round) expectHolder() { r.holderSeen, r.hopeful = true, true }

// accept pairs a good response with its holding, which it caches for the next request.
func (r *round) accept(resp *storepb.Response, cached assign.Holding, from overlay.ID) (Answer, bool) {
	if !resp.OK() {
		return Answer{}, false
	}
	q, h := r.request, cached
	if resp.Assignment != nil {
		h.Interval, h.Assignment = assign.FromProto(resp.Assignment)
	}
	if h.Assignment == nil || len(h.Holders) == 0 || !h.Contains(q.key) {
		return Answer{}, false
	}
	if resp.Assignment != nil {
		q.client.owners.set(q.collection.ID, h.Interval, h.Assignment)
	}
	return Answer{Response: resp, Holding: h, From: from}, true
}
