package node

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/protocol"
)

// observer implements protocol.Observer for a Node, so that those methods stay out of the Node's API.
type observer struct{ n *Node }

func (o observer) Offered(from, network peer.ID) error {
	return o.n.member.ConsiderNetworkID(from, network)
}
func (o observer) Accepted(proof [][]byte) error { return o.n.grants.Decide(proof) }
func (o observer) Refused(r *protocol.Refusal)   { o.n.doctor.NoteRefusal(r) }
func (o observer) GiveUp()                       { o.n.member.GiveUp() }

func (o observer) LockedOut(l *protocol.Lockout) {
	o.n.joiner.NoteLockout(l)
	o.n.doctor.NoteLockout(l)
}

func (o observer) Twins(t protocol.Twins) {
	if err := o.n.doctor.NoteTwins(t); err != nil {
		o.n.cancel(err)
	}
}
