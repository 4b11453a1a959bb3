package protocol

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

var (
	errSilent  = errors.New("the connection went silent")
	errStalled = errors.New("the peer stalled in the middle of a transfer")
)

// sweepState is what the sweeper remembers of a link between ticks. The link's mutex guards it.
type sweepState struct {
	wrote     bool // something was written since the peer was last heard
	silent    int  // ticks for which the peer has been silent while an answer was due
	unused    int  // ticks since the link was last used
	age       int  // ticks since the link was made
	upgrading bool
	dialled   *entry // the addresses last tried for a direct connection
}

// sweep does the periodic work of all links, which therefore need no timers of their own.
func (s *Service) sweep() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-s.ctx.Done():
			return
		}
		s.workers.dismiss()
		for _, l := range s.allLinks() {
			if l.sweep() {
				s.mu.Lock()
				if !l.used.Load() {
					delete(s.links, l.id)
				}
				s.mu.Unlock()
			}
		}
	}
}

// sweep does one tick of work for a link, and reports whether the link has been unused for long enough to forget.
func (l *link) sweep() bool {
	busy := l.isHandling()
	l.mu.Lock()
	defer l.mu.Unlock()
	busy = busy || len(l.calls) > 0
	l.swept.age++
	l.swept.unused++
	if l.used.Swap(false) || busy {
		l.swept.unused = 0
	}
	l.checkSilence()
	for i := len(l.streams) - 1; i >= 0; i-- {
		l.checkStream(l.streams[i], busy)
	}
	l.checkConns()
	return l.swept.unused > forgetAfter && len(l.streams) == 0 && !l.main().opening && !l.bulk().opening
}

// checkSilence gives up a connection on which writes get no answer, as happens after the peer has died or a NAT has
// changed its address. The transports would take up to 45 seconds to notice.
func (l *link) checkSilence() {
	w, st := &l.swept, l.main().current
	if st == nil {
		st = l.bulk().current
	}
	if l.heard.Swap(false) || st == nil {
		w.wrote, w.silent = false, 0
		return
	}
	if !w.wrote && len(l.calls) == 0 {
		return
	}
	switch w.silent++; w.silent {
	case pingAfter:
		l.main().urgent = append(l.main().urgent, outgoing{buf: header{kind: wirepb.Kind_PING}.encode(nil, 0)})
		l.wake(l.main())
	case silentAfter:
		log.Debugw("giving up a silent connection", "peer", l.s.gate.Label(l.id), "addr", st.raw.Conn().RemoteMultiaddr())
		w.wrote, w.silent = false, 0
		l.s.workers.spawn(func() {
			l.s.hangUp(st.raw.Conn())
			l.mu.Lock()
			for _, other := range slices.Clone(l.streams) {
				if other.raw.Conn() == st.raw.Conn() {
					l.s.workers.spawn(other.reset)
					l.drop(other, errSilent)
				}
			}
			l.mu.Unlock()
		})
	}
}

// checkStream ends a stream that has stalled or is no longer needed.
func (l *link) checkStream(st *stream, busy bool) {
	ln, main := &l.lanes[st.lane], l.main().current
	writeAge, readAge := aged(&st.writeAge), aged(&st.readAge)
	if st.quiet++; st.received.Swap(false) || writeAge+readAge > 0 {
		st.quiet = 0
	}
	if ln.current == st {
		ln.idle++
	}
	switch {
	case writeAge > stalledAfter, readAge > slowAfter, st.retired && st.quiet > slowAfter:
		l.drop(st, errStalled)
		l.s.workers.spawn(st.reset)
	case st.retired && st.quiet == silentAfter && main != nil && main.raw.Conn() != st.raw.Conn():
		// The peer has moved on from a dead connection, which libp2p would still choose for new streams.
		l.s.workers.spawn(func() { l.s.hangUp(st.raw.Conn()) })
	case ln.current != st && st.quiet > surplusAfter,
		st.relayed && main != nil && !main.relayed,
		ln == l.bulk() && !busy && min(ln.idle, st.quiet) > bulkIdle,
		min(l.swept.unused, st.quiet) > mainIdle:
		l.retire(st)
	}
}

// aged adds a tick to an age unless that is 0, and returns the age as it was before.
func aged(age *atomic.Int32) int32 {
	ticks := age.Load()
	if ticks > 0 {
		age.CompareAndSwap(ticks, ticks+1)
	}
	return ticks
}

// checkConns moves the link off a relay when it can, and now and then closes connections that carry nothing.
func (l *link) checkConns() {
	st := l.main().current
	if st == nil || l.swept.upgrading {
		return
	}
	if st.relayed {
		e := l.s.book.get(l.id)
		dial := e != l.swept.dialled || l.swept.age%(4*tidyEvery) == 0
		l.swept.dialled, l.swept.upgrading = e, true
		l.s.workers.run(func() { l.upgrade(e, dial) })
	}
	if l.swept.age%tidyEvery == 0 {
		l.s.workers.run(func() { l.closeUnusedConns(st.raw.Conn()) })
	}
}

// upgrade moves the main stream from a relay to a direct connection. Hole punching may have made one. If not, and if
// dial is set, upgrade dials the peer's direct addresses.
func (l *link) upgrade(e *entry, dial bool) {
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.swept.upgrading = false
	}()
	conn := l.bestConn(wirepb.Lane_MAIN)
	if conn != nil && !isDirect(conn) && dial {
		if addrs := slices.DeleteFunc(e.addrs(), addrscope.Relayed); len(addrs) > 0 {
			conn, _ = l.s.connect(network.WithForceDirectDial(l.s.ctx, ID), l.id, addrs)
		}
	}
	if st := l.mainStream(); conn == nil || !isDirect(conn) || st == nil || !st.relayed {
		return
	}
	if st, err := l.s.openOn(conn, wirepb.Lane_MAIN); err == nil {
		l.attach(st)
	}
}

// closeUnusedConns closes the connections that simultaneous dials and upgrades have left behind.
func (l *link) closeUnusedConns(inUse network.Conn) {
	for _, conn := range l.s.host.Network().ConnsToPeer(l.id) {
		old := time.Since(conn.Stat().Opened) > handshakeTimeout
		if conn != inUse && old && len(conn.GetStreams()) == 0 && (isDirect(inUse) || !isDirect(conn)) {
			_ = conn.Close()
		}
	}
}
