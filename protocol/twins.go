package protocol

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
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

func newProcess() process { return process{rand.Uint64(), time.Now()} }

func processOf(hello *wirepb.Hello) process {
	uptime := time.Duration(min(hello.UptimeMs, math.MaxInt64/uint64(time.Millisecond))) * time.Millisecond
	return process{hello.Instance, time.Now().Add(-uptime)}
}

// Twins are two live processes with one peer ID, as when a data directory has been copied.
type Twins struct {
	Peer    peer.ID // theirs, which is this node's if it is one of them
	Witness peer.ID // the node that has heard from both, which may be this one
	Later   bool    // this node is the one that started later
	// Addrs are where the witness sees them, the earlier first. One of the twins learns only the other's.
	Addrs []ma.Multiaddr
}

// suspectTwins starts a check if the link has a stream with another process than the new one's. The caller holds l.mu.
func (l *link) suspectTwins(st *stream) {
	if !l.witnessing && l.rival(st) != nil {
		l.witnessing = l.s.workers.spawn(l.witness)
	}
}

// rival returns a stream with another process than st's, or nil. The caller holds l.mu.
func (l *link) rival(st *stream) *stream {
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

// witness checks on two processes for as long as the link has streams with both.
func (l *link) witness() {
	for {
		earlier, later := l.suspects()
		if earlier == nil {
			return
		}
		l.confront(earlier, later)
		if wait.For(l.s.ctx, tick) != nil {
			return
		}
	}
}

// suspects returns streams with two processes. If there are none, it ends the check.
func (l *link) suspects() (earlier, later *stream) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, st := range slices.Backward(l.streams) {
		other := l.rival(st)
		switch {
		case other == nil:
		case st.process.started.Before(other.process.started):
			return st, other
		default:
			return other, st
		}
	}
	l.witnessing = false
	return nil, nil
}

// confront tells two processes of each other, if both live. Each had sent its hello before either is
// pinged, so two answers prove that they ran at once. After a restart the old process gives none.
func (l *link) confront(earlier, later *stream) {
	if !earlier.answers() || !later.answers() {
		return
	}
	first, second := earlier.raw.Conn().RemoteMultiaddr(), later.raw.Conn().RemoteMultiaddr()
	l.s.observer.Twins(Twins{Peer: l.id, Witness: l.s.host.ID(), Addrs: []ma.Multiaddr{first, second}})
	earlier.writeAside(header{kind: wirepb.Kind_TWIN}.encodeRare(&wirepb.Twin{Other: second.Bytes()}))
	// The later one's BYE will reset both streams, so the earlier must have read its notice by then.
	if earlier.answers() {
		later.writeAside(header{kind: wirepb.Kind_TWIN}.encodeRare(&wirepb.Twin{Later: true, Other: first.Bytes()}))
	}
}

// answers pings the process at the far end of this very stream. No other sees the call's number.
func (st *stream) answers() bool {
	l := st.link
	ctx, cancel := context.WithTimeout(l.s.ctx, twinTimeout)
	defer cancel()
	c := &call{id: l.s.lastCall.Add(1), sentOn: st, done: make(chan struct{})}
	l.mu.Lock()
	l.expect(c)
	l.mu.Unlock()
	st.writeAside(header{kind: wirepb.Kind_PING, call: c.id}.encode(nil, 0))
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

// writeAside writes a frame to this stream, whichever one its lane is using. The reader reports a broken stream.
func (st *stream) writeAside(frame []byte) {
	defer pool.Put(frame)
	st.writing.Lock()
	defer st.writing.Unlock()
	// The lane's writer waits for this one with the link locked, where the sweeper cannot end a stall.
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
