package protocol

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	pool "github.com/libp2p/go-buffer-pool"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

var (
	errReplaced = errors.New("the stream was replaced")
	errBye      = errors.New("the peer is stopping")
)

// A stream is a libp2p stream that has passed the handshake. Both sides send frames of every kind on it.
type stream struct {
	link     *link
	raw      network.Stream
	in       *bufio.Reader
	lane     wirepb.Lane
	relayed  bool
	scope    addrscope.Scope
	observed ma.Multiaddr // this node's address as the peer sees it; may be nil
	unwatch  func() bool  // cancels the reset that closing the service would cause
	ended    chan struct{}

	process   process       // the peer's process
	announced peer.ID       // this node's network identity when the handshake began
	denial    access.Denial // why the handshake keeps the peer out, or 0
	feed      *access.Feed  // guarded by link.mu; nil unless the stream carries statements

	// These are set only if both sides report their progress in reading.
	number             uint64
	flow               *flow
	read, readReported uint64 // used only by the stream's reader

	writing sync.Mutex

	// The sweeper watches these. writeAge and readAge count ticks from 1 while a chunk is being written or a large
	// frame is being read, and are 0 otherwise.
	writeAge, readAge atomic.Int32
	received          atomic.Bool

	retired bool // guarded by link.mu, like quiet
	quiet   int
}

func (st *stream) reset() { _ = st.raw.Reset() }

func (st *stream) closeWrite() {
	st.writing.Lock()
	defer st.writing.Unlock()
	if st.raw.CloseWrite() != nil {
		st.reset()
	}
}

// Read counts every byte as a sign of life, so that a large frame on a slow path is not taken for silence.
func (st *stream) Read(p []byte) (int, error) {
	n, err := st.raw.Read(p)
	if n > 0 {
		st.link.heard.Store(true)
		st.link.s.counters.bytesReceived.Add(uint64(n))
	}
	if st.flow != nil {
		st.reportRead(n)
	}
	return n, err
}

func (st *stream) write(batch []outgoing) error {
	var data []byte
	if len(batch) == 1 {
		data = batch[0].buf
	} else {
		size := 0
		for _, out := range batch {
			size += len(out.buf)
		}
		data = pool.Get(size)[:0]
		defer pool.Put(data)
		for _, out := range batch {
			data = append(data, out.buf...)
		}
	}
	counters := &st.link.s.counters
	counters.framesSent.Add(uint64(len(batch)))
	counters.bytesSent.Add(uint64(len(data)))

	defer st.writeAge.Store(0)
	for len(data) > 0 {
		st.writeAge.Store(1)
		size := min(len(data), 4*writeChunk)
		if st.flow != nil {
			size = st.flow.admit(size, st.ended)
		}
		n, err := st.raw.Write(data[:size])
		if err != nil {
			return err
		}
		data = data[n:]
		if len(data) > 0 && st.flow == nil {
			st.link.heard.Store(true) // a write this large completes only if the peer is reading
		}
	}
	return nil
}

// serve reads the stream to its end.
func (st *stream) serve() {
	l := st.link
	var err error
	for err == nil {
		err = st.receive()
	}
	switch {
	case err == io.EOF: //nolint:errorlint // only a bare EOF is a clean end
		l.mu.Lock()
		l.deselect(st)
		l.mu.Unlock()
		st.closeWrite()
		_ = st.raw.Close()
		err = nil
	case errors.Is(err, errBye):
		l.abort(err)
		l.s.ring.Unreachable(overlay.ID(l.id))
	default:
		log.Debugw("stream broke", "peer", l.s.gate.Label(l.id), "err", err)
		st.reset()
	}
	l.mu.Lock()
	l.drop(st, err)
	l.mu.Unlock()
	st.unwatch()
	close(st.ended)
}

func (st *stream) receive() error {
	length, err := readLength(st.in, maxFrame)
	if err != nil {
		return err
	}
	if length > maxOverlay {
		// A peer can announce a large frame and then stall, so the resource manager must agree first.
		if err := st.raw.Scope().ReserveMemory(length, network.ReservationPriorityHigh); err != nil {
			return err
		}
		defer st.raw.Scope().ReleaseMemory(length)
		st.readAge.Store(1)
		defer st.readAge.Store(0)
	}
	h, body, err := readBody(st.in, length)
	if err != nil {
		return err
	}
	st.link.s.counters.framesReceived.Add(1)
	if !st.received.Swap(true) {
		st.link.follow(st)
	}
	if h.expanded != 0 {
		return st.dispatchCompressed(h, body)
	}
	return st.link.dispatch(h, body)
}

// dispatch acts on one frame. It never waits for the store or the peer, so frames behind it are not held up.
func (l *link) dispatch(h header, body []byte) error {
	rights, denial := l.s.gate.Rights(l.id)
	if denial != nil || rights.Role != access.Member && !slices.Contains(clientFrames, h.kind) {
		return denial
	}
	switch h.kind {
	case wirepb.Kind_OVERLAY:
		m, err := decodeOverlay(body)
		if err != nil {
			return err
		}
		if l.s.maySend(l.id, &m) {
			l.s.ring.Deliver(overlay.ID(l.id), m)
		}
	case wirepb.Kind_RECORD:
		return l.s.receiveRecord(body)
	case wirepb.Kind_REQUEST:
		return l.receiveRequest(h, body)
	case wirepb.Kind_RESPONSE, wirepb.Kind_BUSY, wirepb.Kind_DROPPED, wirepb.Kind_PONG, wirepb.Kind_WAITING:
		l.mu.Lock()
		defer l.mu.Unlock()
		if c := l.calls[h.call]; c != nil && c.sentOn != nil {
			l.finish(c, answer{kind: h.kind, body: body})
		}
	case wirepb.Kind_PING:
		l.signal(wirepb.Kind_PONG, h.call)
	case wirepb.Kind_FORGET:
		l.mu.Lock()
		defer l.mu.Unlock()
		l.sentRecords = nil
	case wirepb.Kind_PROGRESS:
		return l.receiveProgress(body)
	case wirepb.Kind_STATEMENTS:
		return l.receiveStatements(body)
	case wirepb.Kind_WHO_WAITS:
		l.tellWaiting(h.call)
	case wirepb.Kind_NETWORK:
		return l.receiveNetwork(body)
	case wirepb.Kind_TWIN:
		return l.receiveTwin(body)
	case wirepb.Kind_GIVE_UP:
		l.s.observer.GiveUp()
	case wirepb.Kind_BYE:
		return errBye
	case wirepb.Kind_HELLO:
		return fmt.Errorf("%w: a second hello", errMalformed)
	}
	return nil
}

// signal sends a frame without payload.
func (l *link) signal(kind wirepb.Kind, call uint64) {
	l.sendUrgent(outgoing{buf: header{kind: kind, call: call}.encode(nil, 0)})
}
