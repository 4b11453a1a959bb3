package protocol

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
	"github.com/trans-net/transnet/store"
)

// The pause before asking a busy peer again doubles from firstRetry up to lastRetry.
const (
	firstRetry = 2 * time.Millisecond
	lastRetry  = 250 * time.Millisecond
)

var errBusy = errors.New("the peer is busy")

// A call is a frame that awaits an answer. Its link's mutex guards it.
type call struct {
	id      uint64
	request bool    // a store request, which only a member may be sent
	sentOn  *stream // nil while it is queued
	answer  answer
	done    chan struct{}
}

type answer struct {
	kind wirepb.Kind
	body []byte
	err  error
}

// Call sends a request and waits for its response, asking again while the peer is busy.
// The error wraps store.ErrNotSent if the request surely was not handled.
func (s *Service) Call(ctx context.Context, to overlay.ID, req *storepb.Request) (*storepb.Response, error) {
	resp, handled, err := s.link(peer.ID(to)).call(ctx, req)
	switch {
	case err == nil:
		return resp, nil
	case handled:
		return nil, fmt.Errorf("no answer from %s: %w", peer.ID(to), err)
	}
	return nil, fmt.Errorf("%w to %s: %w", store.ErrNotSent, peer.ID(to), err)
}

// call is Call on one link. It also reports whether the peer may have handled the request.
func (l *link) call(ctx context.Context, req *storepb.Request) (_ *storepb.Response, handled bool, _ error) {
	size := req.SizeVT()
	if size > storepb.MaxMessage {
		return nil, false, fmt.Errorf("it has %d bytes, and the limit is %d", size, storepb.MaxMessage)
	}
	traits := store.TraitsOf(req)
	share, cost := l.sending[traits.Depth], requestCost(size, traits.Depth)
	if err := share.Acquire(ctx, cost); err != nil {
		return nil, false, err
	}
	defer share.Release(cost)
	ln := l.main()
	if size > smallFrame {
		ln = l.bulk()
	} else if traits.Bulk {
		l.expectBulk()
	}

	for pause, searched := firstRetry, false; ; {
		h := header{kind: wirepb.Kind_REQUEST, call: l.s.lastCall.Add(1)}
		frame := l.encodeStore(h, req, size)
		if refusal := l.refuseIfCut(frame); refusal != nil && !handled {
			return refusal, false, nil
		}
		got, sent := l.roundTrip(ctx, ln, &call{id: h.call, request: true}, frame)
		handled = handled || sent && got.kind != wirepb.Kind_BUSY
		switch {
		case got.kind == wirepb.Kind_RESPONSE:
			resp := new(storepb.Response)
			_, err := decodeStore(resp, got.body)
			return resp, true, err
		case got.kind == wirepb.Kind_DROPPED && req.Write != nil:
			return nil, true, errBusy // no retry: if a retry were refused, that would hide that this write applied
		case got.err == nil:
			if err := wait.For(ctx, pause/2+rand.N(pause)); err != nil {
				return nil, handled, fmt.Errorf("%w: %w", errBusy, err)
			}
			pause = min(2*pause, lastRetry)
		case !searched && errors.As(got.err, new(dialError)) && l.search(ctx):
			searched = true
		default:
			return nil, handled, got.err
		}
	}
}

// expectBulk has the bulk lane opened while a request is on its way, so that a large response finds it ready.
func (l *link) expectBulk() {
	l.mu.Lock()
	defer l.mu.Unlock()
	ln := l.bulk()
	ln.idle = 0
	if ln.current == nil && l.main().current != nil {
		l.startOpening(ln)
	}
}

// ask sends a frame without payload on the main lane, and waits for the answer.
func (l *link) ask(ctx context.Context, kind wirepb.Kind) answer {
	id := l.s.lastCall.Add(1)
	got, _ := l.roundTrip(ctx, l.main(), &call{id: id}, header{kind: kind, call: id}.encode(nil, 0))
	return got
}

// roundTrip sends a frame and waits for the answer. It also reports whether the frame left the queue.
func (l *link) roundTrip(ctx context.Context, ln *lane, c *call, frame []byte) (answer, bool) {
	c.done = make(chan struct{})
	l.mu.Lock()
	l.calls[c.id] = c
	ln.queue = append(ln.queue, outgoing{buf: frame, call: c})
	ln.idle = 0
	if l.s.ctx.Err() != nil {
		l.discard(ln, errClosed)
	}
	l.wake(ln)
	l.mu.Unlock()

	select {
	case <-c.done:
	case <-ctx.Done():
		l.mu.Lock()
		if i := slices.IndexFunc(ln.queue, func(out outgoing) bool { return out.call == c }); i >= 0 {
			l.release(ln.queue[i])
			ln.queue = slices.Delete(ln.queue, i, i+1)
		}
		l.finish(c, answer{err: ctx.Err()})
		l.mu.Unlock()
	}
	return c.answer, c.sentOn != nil
}

// finish gives a call its answer, unless it already has one. The caller holds l.mu.
func (l *link) finish(c *call, a answer) {
	if l.calls[c.id] == c {
		delete(l.calls, c.id)
		c.answer = a
		close(c.done)
	}
}
