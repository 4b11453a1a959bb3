package protocol

import (
	"runtime"
	"slices"

	pool "github.com/libp2p/go-buffer-pool"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

// An outgoing is an encoded frame that waits to be written.
type outgoing struct {
	buf      []byte       // pooled
	call     *call        // nil unless the frame awaits an answer
	reply    int64        // the bytes that the frame holds of the budget for replies
	mentions []overlay.ID // the peers whose address records are sent ahead of the frame
}

// A lane queues frames for one kind of stream. Its link's mutex guards it.
type lane struct {
	id      wirepb.Lane
	current *stream
	urgent  []outgoing // overlay messages and other small frames, which go first
	queue   []outgoing
	flush   func()

	flushing, opening bool
	idle              int // ticks without work
}

func (ln *lane) empty() bool { return len(ln.urgent)+len(ln.queue) == 0 }

func (l *link) sendUrgent(out outgoing) {
	l.mu.Lock()
	defer l.mu.Unlock()
	ln := l.main()
	if len(ln.urgent) >= maxUrgent {
		l.release(out)
		return
	}
	ln.urgent = append(ln.urgent, out)
	l.wake(ln)
}

// wake starts writing a lane's queued frames, unless that is under way. The caller holds l.mu.
func (l *link) wake(ln *lane) {
	if l.claim(ln) {
		l.s.workers.run(ln.flush)
	}
}

// claim reports whether the caller has become the lane's writer, and must flush it. If the lane has frames but no
// stream, claim starts opening one. The caller holds l.mu.
func (l *link) claim(ln *lane) bool {
	switch {
	case ln.flushing || ln.empty():
		return false
	case ln.current == nil:
		l.startOpening(ln)
		return false
	}
	ln.flushing = true
	return true
}

// flush writes until the lane is empty. Whatever gathers during one write goes out together in the next.
func (l *link) flush(ln *lane) {
	var scratch [16]outgoing
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.expectsMore() {
		l.mu.Unlock()
		runtime.Gosched() // let more frames queue up, since each write costs the muxer a system call
		l.mu.Lock()
	}
	for ln.current != nil && !ln.empty() {
		st := ln.current
		batch := l.take(ln, scratch[:0])
		l.swept.wrote = true
		st.writing.Lock() // before l.mu is released, so that closeWrite cannot come first
		l.mu.Unlock()
		err := st.write(batch)
		st.writing.Unlock()
		for _, out := range batch {
			l.release(out)
		}
		if err != nil {
			st.reset()
		}
		l.mu.Lock()
		if err != nil {
			l.drop(st, err)
		}
		l.promptFeed()
	}
	ln.flushing = false
	l.wake(ln)
}

// expectsMore reports whether other goroutines may be about to queue frames. The caller holds l.mu.
func (l *link) expectsMore() bool {
	const many = 4
	var handling int64
	for depth := range storepb.WaitingDepth {
		handling += l.handling[depth].Load()
	}
	return len(l.calls) >= many || handling >= many*requestFloor
}

// take moves a write's worth of frames from the lane to batch. The caller holds l.mu.
func (l *link) take(ln *lane, batch []outgoing) []outgoing {
	batch = l.appendStatements(batch, ln.current)
	if len(ln.urgent) > 0 {
		batch = l.appendRecords(batch, l.s.host.ID())
	}
	size := 0
	for _, queue := range [...]*[]outgoing{&ln.urgent, &ln.queue} {
		taken := 0
		for _, out := range *queue {
			if size > 0 && size+len(out.buf) > writeChunk {
				break
			}
			taken++
			// Check the peer's grant only now, since it may have changed while the call was queued.
			if out.call != nil && out.call.request && !l.s.isMember(l.id) {
				l.finish(out.call, answer{err: errNotMember})
				l.release(out)
				continue
			}
			for _, id := range out.mentions {
				batch = l.appendRecords(batch, peer.ID(id))
			}
			if out.call != nil {
				out.call.sentOn = ln.current
			}
			if out.buf != nil {
				batch = append(batch, out)
			}
			size += len(out.buf)
		}
		*queue = slices.Delete(*queue, 0, taken)
		if len(*queue) == 0 && cap(*queue) > 8 {
			*queue = nil // do not keep the large array that a burst has left
		}
	}
	return batch
}

// discard empties a lane and fails the calls that were waiting in it. The caller holds l.mu.
func (l *link) discard(ln *lane, err error) {
	dropped := slices.Concat(ln.urgent, ln.queue)
	ln.urgent, ln.queue = nil, nil
	for _, out := range dropped {
		if out.call != nil {
			l.finish(out.call, answer{err: err})
		}
		l.release(out)
	}
}

func (l *link) release(out outgoing) {
	pool.Put(out.buf)
	if out.reply > 0 {
		l.s.replies.release(&l.replies, out.reply)
	}
}
