package protocol

import (
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

var (
	errNotMember = errors.New("the peer has no member's grant")
	errUndecided = errors.New("this node is not in a network yet")
)

// clientFrames are the kinds of frame that are accepted from a reader or a writer. Any other is skipped.
var clientFrames = []wirepb.Kind{
	wirepb.Kind_OVERLAY,    // maySend checks each message
	wirepb.Kind_REQUEST,    // the store checks the sender's rights
	wirepb.Kind_STATEMENTS, // they are signed, so the sender does not matter
	wirepb.Kind_PING, wirepb.Kind_PONG, wirepb.Kind_PROGRESS, wirepb.Kind_FORGET, wirepb.Kind_BYE,
}

// A Lockout is the error of a handshake in which one side had no valid grant.
type Lockout struct {
	Peer   peer.ID
	ByPeer bool // the peer keeps this node out, and not the other way round
	Denial access.Denial
}

func (l *Lockout) Error() string {
	if l.ByPeer {
		return fmt.Sprintf("%v: the peer keeps this node out, because %v", access.ErrDenied, l.Denial)
	}
	return fmt.Sprintf("%v: this node keeps the peer out, because %v", access.ErrDenied, l.Denial)
}

// KeptOut returns the side that was denied, given this node's own ID.
func (l *Lockout) KeptOut(self peer.ID) peer.ID {
	if l.ByPeer {
		return self
	}
	return l.Peer
}

func (l *Lockout) Unwrap() error { return l.Denial }

// Guard makes the service check peers' grants at gate, and exchange its statements. Call it before ServeRing.
func (s *Service) Guard(gate *access.Gate) {
	if s.gate = gate; !gate.IsOpen() {
		s.workers.spawn(s.enforce)
	}
}

// admit returns why the sender of a hello is kept out, or 0. It takes no statements from another network.
func (s *Service) admit(id peer.ID, hello *wirepb.Hello) access.Denial {
	if s.gate.IsOpen() {
		return 0
	}
	if s.ofAnotherNetwork(hello) {
		return access.Foreign
	}
	denial := s.gate.Admit(id, hello.Proof, time.Unix(hello.Clock, 0))
	if denial == 0 && !keepsLedger(hello) && !s.gate.Ajar {
		return access.Uninvited // the peer runs an open network, so it would pass the data on to anyone
	}
	return denial
}

func keepsLedger(hello *wirepb.Hello) bool { return len(hello.Summary) > 0 }

func (s *Service) ofAnotherNetwork(hello *wirepb.Hello) bool {
	return s.mismatch(hello) != nil || s.foreign(peer.ID(hello.NetworkId))
}

// decideGate lets the first peer that accepts this node decide whether the network is open or invited. Only the answer
// to this node's own hello counts. An undecided node dials only the peers it was given, so no stranger decides.
func (s *Service) decideGate(answer *wirepb.Hello) error {
	if !s.gate.Undecided() || answer.Denial != 0 || s.ofAnotherNetwork(answer) {
		return nil
	}
	return s.observer.Accepted(answer.Proof)
}

// addProof adds this node's grant to a hello. A peer that is kept out learns only why.
func (s *Service) addProof(hello *wirepb.Hello, to peer.ID, denial access.Denial) {
	switch {
	case s.gate.IsOpen():
	case denial != 0:
		hello.Denial, hello.Proof = uint32(denial), s.gate.Ledger.Proof(to)
		hello.Outside, hello.Observed = nil, nil
	default:
		hello.Proof, hello.Summary = s.gate.Ledger.Proof(s.host.ID(), to), s.gate.Ledger.Summary()
		hello.Clock = s.gate.Clock.Own().Unix()
	}
}

// lockout returns a Lockout, and tells the observer, if either side of a handshake has denied the other.
func (s *Service) lockout(id peer.ID, ours, theirs access.Denial) error {
	if ours == 0 && theirs == 0 {
		return nil
	}
	lockout := &Lockout{Peer: id, Denial: ours}
	if theirs != 0 {
		lockout.ByPeer, lockout.Denial = true, theirs
	}
	s.observer.LockedOut(lockout)
	return lockout
}

func (s *Service) isMember(id peer.ID) bool { return s.gate.Role(id) == access.Member }

// maySend reports whether a peer may send an overlay message. A forwarded message has its original sender's rights.
func (s *Service) maySend(from peer.ID, m *overlay.Message) bool {
	role := s.gate.Role(from)
	if m.From != "" {
		if role != access.Member {
			return false
		}
		role = s.gate.Role(peer.ID(m.From))
	}
	// A client may have messages forwarded only to members. Otherwise each made-up receiver would cost a link here.
	return role == access.Member || role != 0 && m.FitsClient() && (m.To == "" || s.isMember(peer.ID(m.To)))
}

// enforce cuts off the peers whose grants have ended, and sends new statements to the other peers.
func (s *Service) enforce() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for !s.gate.IsOpen() {
		changed := s.gate.Ledger.Changed()
		s.gate.Tick()
		for _, l := range s.allLinks() {
			l.review()
		}
		select {
		case <-changed:
		case <-ticker.C:
		case <-s.ctx.Done():
			return
		}
	}
}

func (l *link) review() {
	_, denial := l.s.gate.Rights(l.id)
	l.mu.Lock()
	linked := len(l.streams) > 0
	l.promptFeed()
	l.mu.Unlock()
	if denial != nil && linked {
		log.Infow("cutting off a peer", "peer", l.s.gate.Label(l.id), "because", denial)
		l.abort(denial)
		l.s.ring.Unreachable(overlay.ID(l.id))
	}
}
