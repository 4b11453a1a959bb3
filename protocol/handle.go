package protocol

import (
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
	"github.com/trans-net/transnet/store"
)

// receiveRequest starts handling a request, or refuses it. It never makes the reader wait for
// room, because the responses that would free some may be behind this request on the same stream.
func (l *link) receiveRequest(h header, body []byte) error {
	s := l.s
	req := new(storepb.Request)
	size, err := decodeStore(req, body)
	if err != nil {
		return err
	}
	handler, depth := s.store.Load(), store.TraitsOf(req).Depth
	budget, share, cost := &s.requests[depth], &l.handling[depth], requestCost(size, depth)
	if handler == nil || s.handlers.Err() != nil || !budget.take(share, cost) {
		s.counters.refused.Add(1)
		l.signal(wirepb.Kind_BUSY, h.call)
		return nil
	}
	s.workers.run(func() {
		resp := (*handler).Handle(s.handlers, overlay.ID(l.id), req)
		l.used.Store(true)
		budget.release(share, cost)
		l.respond(h.call, resp)
	})
	return nil
}

// respond queues a response, on the lane that suits its size, and writes it if nobody else is writing.
func (l *link) respond(call uint64, resp *storepb.Response) {
	size := resp.SizeVT()
	if size > storepb.MaxMessage {
		log.Errorw("response too large to send", "peer", l.s.gate.Label(l.id), "bytes", size)
		resp = storepb.Refuse(storepb.Code_FAILED,
			"the response has %d bytes, and the limit is %d", size, storepb.MaxMessage)
		resp.Final = true // asking again would only repeat the work
		size = resp.SizeVT()
	}
	cost := int64(max(size, replyFloor))
	if !l.s.replies.take(&l.replies, cost) {
		// The peer is not reading its responses. It can ask again later, since store requests are safe to repeat.
		l.s.counters.refused.Add(1)
		l.signal(wirepb.Kind_DROPPED, call)
		return
	}
	frame := l.encodeStore(header{kind: wirepb.Kind_RESPONSE, call: call}, resp, size)
	if refusal := l.refuseIfCut(frame); refusal != nil {
		size = refusal.SizeVT()
		frame = l.encodeStore(header{kind: wirepb.Kind_RESPONSE, call: call}, refusal, size)
	}
	ln := l.main()
	if size > smallFrame {
		ln = l.bulk()
	}
	l.mu.Lock()
	ln.queue = append(ln.queue, outgoing{buf: frame, reply: cost})
	ln.idle = 0
	mine := l.claim(ln)
	l.mu.Unlock()
	if mine {
		l.flush(ln)
	}
}
