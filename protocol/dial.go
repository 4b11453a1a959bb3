package protocol

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

// A dialError means that no stream could be opened, so nothing was sent.
type dialError struct{ error }

func (e dialError) Unwrap() error { return e.error }

// startOpening opens a stream for a lane in the background. The caller holds l.mu.
func (l *link) startOpening(ln *lane) {
	if ln.opening {
		return
	}
	if l.s.handlers.Err() != nil || !l.s.workers.spawn(func() { l.open(ln) }) {
		l.discard(ln, errClosed)
		return
	}
	ln.opening = true
}

func (l *link) open(ln *lane) {
	tried, st, err := l.dial(ln.id)
	if err == nil {
		l.attach(st)
	}
	l.mu.Lock()
	ln.opening = false
	failed := err != nil && ln.current == nil
	if failed {
		l.discard(ln, dialError{err})
	}
	if failed && tried != nil {
		l.failure, l.failedAt, l.failedOn = err, time.Now(), tried
	}
	unreachable := failed && l.main().current == nil
	l.wake(ln)
	l.mu.Unlock()
	if unreachable && l.s.handlers.Err() == nil {
		log.Debugw("cannot reach peer", "peer", l.s.gate.Label(l.id), "err", err)
		l.s.ring.Unreachable(overlay.ID(l.id))
	}
}

// dial opens a stream, and returns the addresses that it tried. Those are nil if it did not try to connect.
func (l *link) dial(lane wirepb.Lane) (*entry, *stream, error) {
	s := l.s
	select {
	case <-s.serving:
	case <-s.ctx.Done():
		return nil, nil, errClosed
	}
	if _, denial := s.gate.Rights(l.id); errors.Is(denial, access.Revoked) {
		return nil, nil, &Lockout{Peer: l.id, Denial: access.Revoked}
	}
	e := s.book.get(l.id)
	conn := l.bestConn(lane)
	if conn != nil {
		// The connection may have died unnoticed. If it turns out to be closed, dial a new one.
		if st, err := s.openOn(conn, lane); err == nil || !conn.IsClosed() {
			return e, st, err
		}
	}
	l.mu.Lock()
	given := l.given
	err, fresh := l.failure, l.failedOn == e && time.Since(l.failedAt) < redialGap
	l.mu.Unlock()
	if err != nil && fresh {
		return nil, nil, err
	}
	conn, err = s.connect(s.ctx, l.id, append(e.addrs(), given...))
	if newer := s.book.get(l.id); err != nil && newer != e {
		e = newer
		conn, err = s.connect(s.ctx, l.id, e.addrs())
	}
	if err != nil {
		return e, nil, err
	}
	st, err := s.openOn(conn, lane)
	return e, st, err
}

// bestConn picks the newest connection, preferring direct ones. A bulk stream uses the main stream's connection.
func (l *link) bestConn(lane wirepb.Lane) network.Conn {
	if st := l.mainStream(); st != nil && lane == wirepb.Lane_BULK {
		return st.raw.Conn()
	}
	var best network.Conn
	for _, conn := range l.s.host.Network().ConnsToPeer(l.id) {
		if !conn.IsClosed() && (best == nil || isDirect(conn) || !isDirect(best)) {
			best = conn
		}
	}
	return best
}

func isDirect(conn network.Conn) bool { return !addrscope.Relayed(conn.RemoteMultiaddr()) }

// search looks up a peer's ring position, because the answer carries the newest records of the node there. It reports
// whether the book now has other addresses for the peer than the ones that failed.
func (l *link) search(ctx context.Context) bool {
	l.mu.Lock()
	tried, due := l.failedOn, time.Since(l.searched) > searchGap
	l.mu.Unlock()
	if l.s.book.get(l.id) != tried {
		return true
	}
	if !due {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, searchTimeout)
	defer cancel()
	_, _ = l.s.ring.Lookup(ctx, l.s.space.Place(overlay.ID(l.id)).Position, overlay.Hybrid)
	l.mu.Lock()
	l.searched = time.Now()
	l.mu.Unlock()
	return l.s.book.get(l.id) != tried
}

// Greet connects to a peer, at the given addresses or known ones, and checks that it answers as a node of this network.
// The error is ErrMismatch if the peer belongs to another network.
func (s *Service) Greet(ctx context.Context, info peer.AddrInfo) error {
	l := s.link(info.ID)
	l.mu.Lock()
	l.given = ma.Unique(slices.Concat(l.given[max(len(l.given)-maxGiven, 0):], info.Addrs))
	l.mu.Unlock()
	got := l.ask(ctx, wirepb.Kind_PING)
	if dial, ok := errors.AsType[dialError](got.err); ok {
		return dial.error
	}
	if got.err != nil {
		return fmt.Errorf("no answer: %w", got.err)
	}
	return nil
}

// A Contact is a peer that has passed the handshake and is connected now. In an invited network it is a member.
type Contact struct {
	Conn     network.Conn // the connection of the main stream
	Observed ma.Multiaddr // this node's address as the peer sees it, nil through a relay
}

// Contact returns the contact with one peer, if there is one.
func (s *Service) Contact(id peer.ID) (Contact, bool) {
	l := s.knownLink(id)
	if l == nil || !s.isMember(id) {
		return Contact{}, false
	}
	st := l.mainStream()
	if st == nil {
		return Contact{}, false
	}
	return Contact{st.raw.Conn(), st.observed}, true
}

// Contacts returns all contacts, in no order.
func (s *Service) Contacts() []Contact {
	var contacts []Contact
	for _, l := range s.allLinks() {
		if st := l.mainStream(); st != nil && s.isMember(l.id) {
			contacts = append(contacts, Contact{st.raw.Conn(), st.observed})
		}
	}
	return contacts
}
