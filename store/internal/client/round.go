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

// maxCandidates bounds the nodes that one round tries.
const maxCandidates = 16

// briefAttempts is how many rounds end at a busy owner, before the other holders are asked whether it has been replaced.
const briefAttempts = 4

// A round is one try of every node that might answer a question.
type round struct {
	question *question
	attempt  int

	holderSeen bool      // some node holds the key, though it did not answer for it
	hopeful    bool      // some node may soon have an answer
	final      bool      // asking again will not help
	cause      error     // the most telling failure
	obstacle   *obstacle // what keeps a write out, by the most telling refusal
}

// run tries the cached owner, then the key's home, and whomever they name.
// If the home is silent, the nodes after it know nearly all the same neighbours, and so can stand in.
func (r *round) run(ctx context.Context) (Answer, bool) {
	q, cl := r.question, r.question.client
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
			return Answer{}, false // a fence is usually brief, and asking the other holders could mean waiting for a silent one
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

// nearby takes a route from the neighbour lists at the first attempt. Only a lookup passes over a silent owner.
func (r *round) nearby(at overlay.Position) (overlay.Route, bool) {
	cl := r.question.client
	route, near := cl.ring.View().Route(at)
	return route, near && r.attempt == 0 && cl.owners.enabled
}

// lookUp returns the owner of a position, and the nodes after it.
func (r *round) lookUp(ctx context.Context, at overlay.Position) []overlay.ID {
	cl := r.question.client
	if route, near := r.nearby(at); near {
		if route.Owner.ID != cl.ring.Self {
			r.question.hops++
		}
		return peers.OnRoute(route)
	}
	route, err := cl.ring.LookUp(ctx, at)
	if err != nil || route.Detoured {
		r.expectHolder() // the ring has not given the owner up yet, so neither is its data
	}
	if err != nil {
		r.cause = cmp.Or(r.cause, err)
		return nil
	}
	r.question.hops += route.Hops()
	return peers.OnRoute(route)
}

// tryHolder is try, but has the other holders confirm a read from the cached owner at the same time.
func (r *round) tryHolder(ctx context.Context, to overlay.ID, cached assign.Holding) *storepb.Response {
	q := r.question
	if q.read == nil || q.read.Stale || !cached.OwnedBy(to) || to == q.client.ring.Self {
		return r.try(ctx, to)
	}
	confirmed := q.client.Confirm(q.collection, cached)
	q.read.Confirming = cached.Interval.Proto()
	resp := r.try(ctx, to)
	q.read.Confirming = nil
	// An owner that names other holders has asked them itself.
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
	q := r.question
	write := q.req.Write
	if write != nil {
		if write.Retry = q.uncertain; !write.Retry && !write.Versioned {
			write.Since = uint64(q.client.clock.Now() + q.skew)
		}
	}
	resp, err := q.client.caller.CallWithLayout(ctx, to, q.collection, q.req, r.patience())
	unanswered := err != nil && !errors.Is(err, storeerr.ErrNotSent)
	q.answerOwed = q.answerOwed || unanswered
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

// patience is short at first, since the other holders then check on the owner, and longer where the question's own bytes may delay a ping.
func (r *round) patience() peers.Patience {
	switch q := r.question; {
	case record.Bulky(q.req.Write.GetRecords()):
		return peers.Long
	case q.amongMany:
		return wait.Backoff(r.attempt, peers.Normal, peers.Long)
	case (q.read != nil || q.req.Write != nil) && !q.answerOwed:
		return wait.Backoff(r.attempt, peers.Short, peers.Normal)
	}
	return peers.Normal
}

func (r *round) noteFailure(to overlay.ID, err error) {
	// A silent node that the ring still lists may yet answer, or be replaced with its data intact.
	if r.question.client.ring.Listed(to) {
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
		r.obstacle = cmp.Or(r.obstacle, r.obstacleIn(resp))
		return
	case storepb.Code_FULL, storepb.Code_INVALID, storepb.Code_DENIED, storepb.Code_CONDITION_FAILED:
		r.final = true
	case storepb.Code_TOO_FEW_COPIES:
		// An owner that knows of fewer nodes than this one does has been cut off, and is about to meet them again.
		r.final = resp.Final && len(resp.Assignment.GetHolders()) >= r.question.client.ring.PossibleCopies(r.question.collection.Layout().Copies())
	case storepb.Code_MISTIMED:
		r.final = !r.question.retime(resp.Clock)
	case storepb.Code_FAILED, storepb.Code_INCOMPLETE:
		r.final = resp.Final
	}
	r.holderSeen = true
	r.hopeful = r.hopeful || resp.Code != storepb.Code_INCOMPLETE
	r.cause = &peers.Refusal{From: from, Response: resp}
	r.obstacle = r.obstacleIn(resp)
}

// retime reports whether a write can go by the owner's clock instead. Once it may have applied,
// its clock must not rise, or the owner could take it for a new one.
func (q *question) retime(clock uint64) bool {
	write := q.req.Write
	if write == nil || write.Versioned && (q.current == nil || !q.current()) || !write.Versioned && q.uncertain && clock > write.Since {
		return false
	}
	write.Since, q.skew = clock, int64(clock)-q.client.clock.Now()
	return true
}

// obstacleIn returns nil unless a refusal is of a write, and names an interval that may soon take it.
func (r *round) obstacleIn(resp *storepb.Response) *obstacle {
	q := r.question
	if q.req.Write == nil || resp.Assignment == nil || resp.Code == storepb.Code_INCOMPLETE {
		return nil
	}
	return &obstacle{collection: q.collection.ID, interval: keyspace.FromProto(resp.Assignment.Interval), code: resp.Code}
}

func (r *round) expectHolder() { r.holderSeen, r.hopeful = true, true }

// accept pairs a good response with its holding, and remembers that for the next request.
func (r *round) accept(resp *storepb.Response, cached assign.Holding, from overlay.ID) (Answer, bool) {
	if !resp.OK() {
		return Answer{}, false
	}
	q, h := r.question, cached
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
