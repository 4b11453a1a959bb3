package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/mark"
)

const (
	// askTimeout covers a death verdict and the hand-over after it, with room to spare.
	askTimeout = 20 * time.Second
	// incompleteWait is how long an interval may have no complete holder before a read
	// fails, or no holder at all before a write gives it new ones.
	incompleteWait = 3 * time.Second

	maxCandidates   = 16
	maxCachedOwners = 2048
)

// An ownerCache remembers who answered for a collection's intervals.
type ownerCache struct {
	mu    sync.RWMutex
	marks mark.Map
}

func (o *ownerCache) at(key string) (keyspace.Interval, *mark.Mark) {
	o.mu.RLock()
	defer o.mu.RUnlock()
	return o.marks.At(key)
}

func (o *ownerCache) set(iv keyspace.Interval, m *mark.Mark) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.marks.Len() >= maxCachedOwners {
		o.marks = mark.Map{}
	}
	o.marks = o.marks.Set(iv, m)
}

// An errand is a request for whichever node serves a key.
type errand struct {
	c       *collection
	key     string
	req     *storepb.Request
	read    *storepb.Read // part of req; nil if only the owner can answer, and an interval without one gets one
	partial bool          // an incomplete copy may answer if no complete one does
	hint    nodeID        // a node to try first
	from    nodeID        // the node that answered the step before, and so is no hop away

	started        time.Time
	uncertainSince time.Time // when the first attempt with an unknown outcome began
	hops           int
}

// An answer is a response with the holding that it came from.
type answer struct {
	*storepb.Response
	holding holding
	from    nodeID
}

// A round is one try of every node that might answer.
type round struct {
	holderSeen bool  // some node holds the key, though it did not answer for it
	hopeful    bool  // some node may soon have a complete answer
	cause      error // the most telling failure
	final      bool
}

// ask runs an errand until a node answers, the answer is a lasting refusal, or time runs out.
func (s *Store) ask(ctx context.Context, e *errand) (answer, error) {
	e.started = time.Now()
	hopeless := e.started
	for attempt := 0; ; attempt++ {
		if e.read != nil {
			e.read.Partial = e.partial && attempt > 0
		}
		var r round
		if a, ok := s.tryRound(ctx, e, &r, attempt); ok {
			return a, nil
		}
		if r.hopeful || e.read == nil && r.holderSeen {
			hopeless = time.Now()
		}
		if !r.holderSeen && !r.final && e.c.id != layout.CatalogID && attempt%4 == 1 {
			s.refresh(ctx, e.c) // the data may have moved under a layout that this node has not seen
		}
		switch givenUp := time.Since(hopeless) >= incompleteWait; {
		case r.final:
			return answer{}, e.failure(r.cause)
		case givenUp && e.read != nil:
			return answer{}, fmt.Errorf("%w: no complete copy of this part of %v is left on the ring; "+
				"bring its nodes back, read partially, or run accept-loss", ErrIncomplete, e.c)
		case time.Since(e.started) >= askTimeout:
			return answer{}, e.failure(r.cause)
		case givenUp:
			if err := s.requestHolders(ctx, e.c, e.key); err != nil {
				log.Debugw("no holders yet", "collection", e.c, "err", err)
			}
		}
		if err := s.sleep(ctx, backoff(attempt, 5*time.Millisecond, 200*time.Millisecond)); err != nil {
			if r.cause != nil && !errors.Is(err, ErrClosed) {
				err = fmt.Errorf("%w: %w", err, r.cause)
			}
			return answer{}, e.failure(err)
		}
	}
}

// failure puts the cause of a failed errand in the terms of this package's errors.
func (e *errand) failure(cause error) error {
	kind := ErrUnavailable
	if r, ok := errors.AsType[*refusal](cause); ok {
		switch r.resp.Code {
		case storepb.Code_FULL:
			kind = ErrFull
		case storepb.Code_TOO_FEW_COPIES:
			kind = ErrTooFewCopies
		case storepb.Code_INVALID:
			kind = ErrInvalid
		case storepb.Code_INCOMPLETE:
			kind = ErrIncomplete
		}
	}
	err := cause
	if cause == nil {
		err = fmt.Errorf("%w: no node holds this part of %v", kind, e.c)
	} else if !errors.Is(cause, ErrClosed) {
		err = fmt.Errorf("%w: %w", kind, cause)
	}
	if !e.uncertainSince.IsZero() {
		return fmt.Errorf("%w; %w", err, ErrUncertain)
	}
	return err
}

// tryRound tries the cached owner, then the nodes where the layout puts the key, and whomever they name.
func (s *Store) tryRound(ctx context.Context, e *errand, r *round, attempt int) (answer, bool) {
	var cached holding
	var queue, tried []nodeID
	if !s.cfg.NoOwnerCache {
		if cached.Interval, cached.Mark = e.c.owners.at(e.key); cached.Mark != nil {
			queue = cached.Holders
		}
	}
	if queue == nil && e.hint != "" {
		queue = []nodeID{e.hint}
	}
	if e.req.Term = 0; cached.Mark != nil {
		e.req.Term = cached.Term
	}
	for lookups := 0; len(tried) < maxCandidates && !r.final && ctx.Err() == nil; {
		routed := len(queue) == 0
		if routed {
			positions := e.c.layout().Positions(e.key)
			if lookups >= len(positions) {
				break
			}
			queue = s.candidates(ctx, e, r, positions[lookups])
			if lookups++; len(queue) == 0 {
				continue
			}
		}
		to := queue[0]
		if queue = queue[1:]; slices.Contains(tried, to) {
			continue
		}
		if !routed && to != s.self && to != e.from {
			e.hops++
		}
		resp := s.tryNode(ctx, e, r, to, attempt)
		if resp != nil && resp.Code == storepb.Code_OK {
			if a, ok := s.accept(e, resp, cached, to); ok {
				return a, true
			}
		}
		tried = append(tried, to)
		queue = append(mark.IDsFromProto(resp.GetMark().GetHolders()), queue...)
	}
	if cached.Mark != nil {
		e.c.owners.set(cached.Interval, nil)
	}
	return answer{}, false
}

func (s *Store) candidates(ctx context.Context, e *errand, r *round, at position) []nodeID {
	route, err := s.lookup(ctx, at)
	if err != nil || route.Detoured {
		// The ring has not given the owner up yet, so neither is its data.
		r.holderSeen, r.hopeful = true, true
	}
	if err != nil {
		r.note(err)
		return nil
	}
	e.hops += route.Hops()
	return holdersOf(route)
}

func (s *Store) tryNode(ctx context.Context, e *errand, r *round, to nodeID, attempt int) *storepb.Response {
	patience := steady
	if e.read != nil {
		patience = backoff(attempt, hasty, steady)
	}
	w := e.req.Write
	if w != nil && !e.uncertainSince.IsZero() {
		w.RetryAfter = max(int64(time.Since(e.uncertainSince)), 1)
	}
	sent := time.Now()
	resp, err := s.tell(ctx, to, e.c, e.req, patience)
	if w != nil && e.uncertainSince.IsZero() && (resp.GetUncertain() || err != nil && !errors.Is(err, ErrNotSent)) {
		e.uncertainSince = sent
	}
	if err != nil {
		// A silent node that the ring still lists may yet answer, or be replaced with its data intact.
		if s.listed(to) {
			r.holderSeen, r.hopeful = true, true
		}
		r.note(err)
		return nil
	}
	switch resp.Code {
	case storepb.Code_OK, storepb.Code_ELSEWHERE:
		return resp
	case storepb.Code_NOT_OWNER:
		r.holderSeen, r.hopeful = true, true
		return resp
	case storepb.Code_FULL, storepb.Code_INVALID:
		r.final = true
	case storepb.Code_TOO_FEW_COPIES, storepb.Code_FAILED, storepb.Code_INCOMPLETE:
		r.final = resp.Final
	}
	r.holderSeen = true
	r.hopeful = r.hopeful || resp.Code != storepb.Code_INCOMPLETE
	r.cause = &refusal{to, resp}
	return resp
}

func (r *round) note(err error) {
	if r.cause == nil {
		r.cause = err
	}
}

// accept pairs a good response with its holding, and remembers that for the next request.
func (s *Store) accept(e *errand, resp *storepb.Response, cached holding, from nodeID) (answer, bool) {
	h := cached
	if resp.Mark != nil {
		h.Interval, h.Mark = mark.FromProto(resp.Mark)
	}
	if h.Mark == nil || len(h.Holders) == 0 || !h.Contains(e.key) {
		return answer{}, false
	}
	if resp.Mark != nil && !s.cfg.NoOwnerCache {
		e.c.owners.set(h.Interval, h.Mark)
	}
	return answer{resp, h, from}, true
}
