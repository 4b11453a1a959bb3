package protocol

import (
	"context"
	"fmt"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

// startFeed lets a main stream carry statements, if both of its ends keep a ledger.
func (st *stream) startFeed(hello *wirepb.Hello) {
	if gate := st.link.s.gate; !gate.IsOpen() && st.lane == wirepb.Lane_MAIN && keepsLedger(hello) {
		st.feed = gate.Ledger.Feed(st.link.id, hello.Summary)
	}
}

// Inform returns once a peer has read all the statements that this node has for it.
func (s *Service) Inform(ctx context.Context, id peer.ID) error {
	for {
		told := s.link(id).feedDrained()
		if err := s.Greet(ctx, peer.AddrInfo{ID: id}); err != nil || told {
			return err
		}
	}
}

// feedDrained reports whether all the statements for the peer have been handed to the main stream.
func (l *link) feedDrained() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	st := l.main().current
	return st != nil && (st.feed == nil || !st.feed.Pending())
}

// promptFeed starts a write if there are statements to send. The caller holds l.mu.
func (l *link) promptFeed() {
	ln := l.main()
	if ln.empty() && ln.current != nil && ln.current.feed != nil && ln.current.feed.Pending() {
		ln.urgent = append(ln.urgent, outgoing{})
		l.wake(ln)
	}
}

// appendStatements adds a frame of the statements that the peer may lack. That frame leads each write, so that a node's
// grant arrives before any message that is forwarded for that node. The caller holds l.mu.
func (l *link) appendStatements(batch []outgoing, st *stream) []outgoing {
	if st.feed == nil || !st.feed.Pending() {
		return batch
	}
	role := l.s.gate.Role(l.id)
	if page := st.feed.Next(role, statementPage); len(page) > 0 && role != 0 {
		batch = append(batch, outgoing{buf: header{kind: wirepb.Kind_STATEMENTS}.encodeProto(&wirepb.Statements{Statements: page})})
	}
	return batch
}

func (l *link) receiveStatements(body []byte) error {
	gate := l.s.gate
	if gate.IsOpen() {
		return nil
	}
	var page wirepb.Statements
	if len(body) > statementPage+2*access.MaxStatementSize || proto.Unmarshal(body, &page) != nil {
		return fmt.Errorf("%w: bad statements", errMalformed)
	}
	if err := gate.Ledger.Add(page.Statements); err != nil {
		log.Debugw("passing over a statement", "peer", gate.Label(l.id), "err", err)
	}
	return nil
}
