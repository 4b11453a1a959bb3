package protocol

import (
	"context"
	"fmt"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

// startFeed lets a main stream carry decrees, if both of its ends keep a ledger.
func (st *stream) startFeed(hello *wirepb.Hello) {
	if gate := st.link.s.gate; !gate.IsOpen() && st.lane == wirepb.Lane_MAIN && keepsLedger(hello) {
		st.feed = gate.Ledger.Feed(st.link.id, hello.Summary)
	}
}

// Inform returns once a peer has read all the decrees that this node has for it.
func (s *Service) Inform(ctx context.Context, id peer.ID) error {
	for {
		told := s.link(id).fed()
		if err := s.Greet(ctx, peer.AddrInfo{ID: id}); err != nil || told {
			return err
		}
	}
}

// fed reports whether the peer's decrees have all gone into the main stream.
func (l *link) fed() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	st := l.main().current
	return st != nil && (st.feed == nil || !st.feed.Pending())
}

// promptFeed sees to it that a write takes place if there are decrees to tell. The caller holds l.mu.
func (l *link) promptFeed() {
	ln := l.main()
	if ln.empty() && ln.current != nil && ln.current.feed != nil && ln.current.feed.Pending() {
		ln.urgent = append(ln.urgent, outgoing{})
		l.wake(ln)
	}
}

// tellDecrees adds a frame of those that the peer may lack. They lead each write, so that
// a peer's grant arrives before anything that is passed on for it. The caller holds l.mu.
func (l *link) tellDecrees(batch []outgoing, st *stream) []outgoing {
	if st.feed == nil || !st.feed.Pending() {
		return batch
	}
	role := l.s.gate.Role(l.id)
	if page := st.feed.Next(role, decreePage); len(page) > 0 && role != 0 {
		batch = append(batch, outgoing{buf: header{kind: wirepb.Kind_DECREES}.encodeRare(&wirepb.Decrees{Decrees: page})})
	}
	return batch
}

func (l *link) receiveDecrees(body []byte) error {
	gate := l.s.gate
	if gate.IsOpen() {
		return nil
	}
	var page wirepb.Decrees
	if len(body) > decreePage+2*access.MaxDecreeSize || proto.Unmarshal(body, &page) != nil {
		return fmt.Errorf("%w: bad decrees", errMalformed)
	}
	if err := gate.Ledger.Add(page.Decrees); err != nil {
		log.Debugw("passing over a decree", "peer", gate.Label(l.id), "err", err)
	}
	return nil
}
