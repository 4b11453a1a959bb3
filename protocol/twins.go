package protocol

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	pool "github.com/libp2p/go-buffer-pool"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

// A process is one run of a node.
type process struct {
	instance uint64
	started  time.Time // by this node's clock
}

func processOf(hello *wirepb.Hello) process {
	uptime := time.Duration(min(hello.UptimeMs, math.MaxInt64/uint64(time.Millisecond))) * time.Millisecond
	return process{hello.Instance, time.Now().Add(-uptime)}
}

// Twins are two live processes with one peer ID, as when a data directory has been copied.
type Twins struct {
	Peer    peer.ID // the shared ID, which is this node's own if it is one of the twins
	Witness peer.ID // the node that has heard from both, which may be this one
	Later   bool    // this node is the twin that started later
	// Addrs are the twins' addresses as the witness sees them, the earlier first. A twin learns only the other's.
	Addrs []ma.Multiaddr
}

// suspectTwins starts checkTwins if the link has a stream to another process than st's. The caller holds l.mu.
func (l *link) suspectTwins(st *stream) {
	if !l.checkingTwins && l.otherProcess(st) != nil {
		l.checkingTwins = l.s.workers.spawn(l.checkTwins)
	}
}

// otherProcess returns a live stream to another process than st's, or nil. The caller holds l.mu.
func (l *link) otherProcess(st *stream) *stream {
	if st.retired {
		return nil
	}
	for _, other := range slices.Backward(l.streams) {
		if !other.retired && other.process.instance != st.process.instance {
			return other
		}
	}
	return nil
}

// checkTwins checks once a tick whether two processes both run, for as long as the link has streams to both.
func (l *link) checkTwins() {
	for {
		earlier, later := l.twinStreams()
		if earlier == nil {
			return
		}
		l.notifyTwins(earlier, later)
		if wait.For(l.s.ctx, tick) != nil {
			return
		}
	}
}

// twinStreams returns streams to two different processes. If there are none, it marks the check as ended.
func (l *link) twinStreams() (earlier, later *stream) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, st := range slices.Backward(l.streams) {
		other := l.otherProcess(st)
		switch {
		case other == nil:
		case st.process.started.Before(other.process.started):
			return st, other
		default:
			return other, st
		}
	}
	l.checkingTwins = false
	return nil, nil
}

// notifyTwins tells two processes of each other, if both are alive. Each sent its hello before either is pinged, so two
// answers prove that they ran at the same time. After a mere restart, the old process does not answer.
func (l *link) notifyTwins(earlier, later *stream) {
	if !earlier.answers() || !later.answers() {
		return
	}
	first, second := earlier.raw.Conn().RemoteMultiaddr(), later.raw.Conn().RemoteMultiaddr()
	l.s.observer.Twins(Twins{Peer: l.id, Witness: l.s.host.ID(), Addrs: []ma.Multiaddr{first, second}})
	earlier.writeDirect(header{kind: wirepb.Kind_TWIN}.encodeProto(&wirepb.Twin{Other: second.Bytes()}))
	// The later process will send BYE, which resets both streams, so the earlier one must first have read its notice.
	if earlier.answers() {
		later.writeDirect(header{kind: wirepb.Kind_TWIN}.encodeProto(&wirepb.Twin{Later: true, Other: first.Bytes()}))
	}
}

// answers reports whether the process at the far end of this stream answers a ping. No other sees the call number.
func (st *stream) answers() bool {
	l := st.link
	ctx, cancel := context.WithTimeout(l.s.ctx, twinTimeout)
	defer cancel()
	c := &call{id: l.s.lastCall.Add(1), sentOn: st, done: make(chan struct{})}
	l.mu.Lock()
	l.calls[c.id] = c
	l.mu.Unlock()
	st.writeDirect(header{kind: wirepb.Kind_PING, call: c.id}.encode(nil, 0))
	select {
	case <-c.done:
	case <-st.ended:
	case <-ctx.Done():
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.finish(c, answer{err: errSilent})
	return c.answer.kind == wirepb.Kind_PONG
}

// writeDirect writes a frame to this stream, bypassing the lane's queue. It leaves errors to the stream's reader.
func (st *stream) writeDirect(frame []byte) {
	defer pool.Put(frame)
	st.writing.Lock()
	defer st.writing.Unlock()
	// flush waits for st.writing while it holds link.mu, which blocks the sweeper. So a stall needs its own timer.
	stall := time.AfterFunc(twinTimeout, st.reset)
	defer stall.Stop()
	_ = st.write([]outgoing{{buf: frame}})
}

func (l *link) receiveTwin(body []byte) error {
	var twin wirepb.Twin
	if len(body) > maxTwin || proto.Unmarshal(body, &twin) != nil {
		return fmt.Errorf("%w: bad notice of a twin", errMalformed)
	}
	twins := Twins{Peer: l.s.host.ID(), Witness: l.id, Later: twin.Later}
	if other, err := ma.NewMultiaddrBytes(twin.Other); err == nil {
		twins.Addrs = []ma.Multiaddr{other}
	}
	l.s.observer.Twins(twins)
	return nil
}
