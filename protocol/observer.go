package protocol

import (
	"context"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

// An Observer is told of events that concern the whole node, and decides which peers to believe. Its methods block a
// stream while they run, and so must not wait for a peer.
type Observer interface {
	// Offered reports a peer's network identity while this node has none.
	// The observer may take it with SetNetworkID. An error ends the stream.
	Offered(from, network peer.ID) error
	// Refused reports a peer whose network has another identity.
	Refused(*Refusal)
	// Accepted reports that a peer has let this node in while its gate is undecided, with the grants that
	// the peer showed. The observer decides the gate. An error ends the stream.
	Accepted(proof [][]byte) error
	// LockedOut reports a handshake that failed over a grant.
	LockedOut(*Lockout)
	// Twins reports two live processes with one peer ID, again and again while both run.
	Twins(Twins)
	// GiveUp passes on a peer's call of SendGiveUp.
	GiveUp()
}

type unobserved struct{}

func (unobserved) Offered(_, _ peer.ID) error { return nil }
func (unobserved) Accepted([][]byte) error    { return nil }
func (unobserved) Refused(*Refusal)           {}
func (unobserved) LockedOut(*Lockout)         {}
func (unobserved) Twins(Twins)                {}
func (unobserved) GiveUp()                    {}

// Observe sets the observer. It must be called before ServeRing, if at all.
func (s *Service) Observe(o Observer) { s.observer = o }

// SendGiveUp tells a peer to give up on the members that it misses, and waits until it has read that.
func (s *Service) SendGiveUp(ctx context.Context, to peer.ID) error {
	s.link(to).signal(wirepb.Kind_GIVE_UP, 0)
	return s.Greet(ctx, peer.AddrInfo{ID: to})
}
