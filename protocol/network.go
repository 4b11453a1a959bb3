package protocol

import (
	"fmt"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

// A networkID holds the identity of a network, which may be set while streams are open.
type networkID struct{ id atomic.Pointer[peer.ID] }

func (n *networkID) set(id peer.ID) { n.id.Store(&id) }

func (n *networkID) get() peer.ID {
	if id := n.id.Load(); id != nil {
		return *id
	}
	return ""
}

// A Refusal is the ErrMismatch of a peer whose network has another identity.
type Refusal struct {
	Peer         peer.ID
	Theirs, Ours peer.ID
	Acquainted   bool // the peer holds this node's signed addresses, so the two were once in one network
}

func (r *Refusal) Error() string {
	return fmt.Sprintf("%v: the peer's network has the identity %s, and this node's %s", ErrMismatch, r.Theirs, r.Ours)
}

func (r *Refusal) Unwrap() error { return ErrMismatch }

// NetworkID returns the identity of this node's network, which is empty if it has none.
func (s *Service) NetworkID() peer.ID { return s.networkID.get() }

// NetworkIDOf returns the identity that a connected peer last gave for its network, if any.
func (s *Service) NetworkIDOf(id peer.ID) peer.ID {
	if l := s.knownLink(id); l != nil {
		return l.network.get()
	}
	return ""
}

// SetNetworkID sets the identity of this node's network, and tells the connected peers.
func (s *Service) SetNetworkID(id peer.ID) {
	s.networkID.set(id)
	for _, l := range s.allLinks() {
		l.mu.Lock()
		if len(l.streams) > 0 {
			l.announceNetwork()
		}
		l.mu.Unlock()
	}
}

// announceNetwork queues this node's network identity. The caller holds l.mu.
func (l *link) announceNetwork() {
	frame := header{kind: wirepb.Kind_NETWORK}.encodeProto(&wirepb.Network{Id: []byte(l.s.NetworkID())})
	l.main().urgent = append(l.main().urgent, outgoing{buf: frame})
	l.wake(l.main())
}

// foreign reports whether a peer's network has another identity. An empty identity matches any other, so that a running
// network can be given one.
func (s *Service) foreign(theirs peer.ID) bool {
	ours := s.NetworkID()
	return ours != "" && theirs != "" && ours != theirs
}

// checkNetwork records the identity that the peer gives for its network. It fails if that is foreign or malformed.
func (l *link) checkNetwork(raw []byte, acquainted bool) error {
	s, theirs := l.s, peer.ID(raw)
	if theirs == "" {
		l.network.set("")
		return nil
	}
	if _, err := peer.IDFromBytes(raw); err != nil || len(raw) > maxNetworkID {
		return fmt.Errorf("%w: bad network identity", errMalformed)
	}
	l.network.set(theirs)
	if s.NetworkID() == "" && s.isMember(l.id) {
		if err := s.observer.Offered(l.id, theirs); err != nil {
			return err
		}
	}
	if !s.foreign(theirs) {
		return nil
	}
	refusal := &Refusal{Peer: l.id, Theirs: theirs, Ours: s.NetworkID(), Acquainted: acquainted}
	s.observer.Refused(refusal)
	return refusal
}

func (l *link) receiveNetwork(body []byte) error {
	var network wirepb.Network
	if err := proto.Unmarshal(body, &network); err != nil {
		return fmt.Errorf("%w: %w", errMalformed, err)
	}
	err := l.checkNetwork(network.Id, false)
	if err != nil {
		l.abort(err) // end all of the link's streams, and not just this one
	}
	return err
}
