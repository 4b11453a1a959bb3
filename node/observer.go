package node

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
)

// observer is the node as a protocol.Observer, which keeps those methods out of its API.
type observer struct{ n *Node }

func (o observer) Offered(from, network peer.ID) error { return o.n.considerNetworkID(from, network) }
func (o observer) Accepted(proof [][]byte) error       { return o.n.decideKind(proof) }
func (o observer) Refused(r *protocol.Refusal)         { o.n.noteRefusal(r) }
func (o observer) LockedOut(l *protocol.Lockout)       { o.n.noteLockout(l) }
func (o observer) Twins(t protocol.Twins)              { o.n.noteTwins(t) }
func (o observer) GiveUp()                             { o.n.giveUp() }

// knows reports whether a peer is or was a ring neighbour, and not just anyone who can connect.
func (n *Node) knows(id peer.ID) bool { return slices.Contains(n.ring.Remembered(), overlay.ID(id)) }
