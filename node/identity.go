package node

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
)

// chooseNetworkID settles the network's identity at start-up.
func (n *Node) chooseNetworkID(role datadir.Role, remembers bool) {
	switch {
	case role == datadir.Founding:
		// Not a random one: a founder that kept only its key then founds the same network again.
		n.state.NetworkID = n.ID()
	case role == datadir.Joining && !remembers:
		n.state.NetworkID = "" // it has nothing of that network, so a mistyped bootstrap address can be put right
	}
	n.wire.SetNetworkID(n.state.NetworkID)
}

// considerNetworkID decides on an identity that a peer offers. A newcomer takes the first,
// and goes no further unless it is on disk. Any other node believes only the peers of its ring.
func (n *Node) considerNetworkID(from, id peer.ID) error {
	if n.role() == datadir.Joining {
		return n.adoptNetworkID(id)
	}
	if !n.knows(from) {
		return nil
	}
	if err := n.adoptNetworkID(id); err != nil {
		log.Warnw("cannot record the network's identity", "err", err)
	}
	return nil
}

// adoptFromNeighbours takes up an offer from a peer that has become a neighbour since it was made.
func (n *Node) adoptFromNeighbours(view *overlay.View) {
	if n.wire.NetworkID() != "" {
		return
	}
	for _, p := range slices.Concat(view.Successors, view.Predecessors) {
		if id := n.wire.NetworkIDOf(peer.ID(p.ID)); id != "" {
			_ = n.considerNetworkID(peer.ID(p.ID), id) // a failure is tried again at the next call
			return
		}
	}
}

// adoptNetworkID gives the node an identity for its network, unless another has come first.
func (n *Node) adoptNetworkID(id peer.ID) error {
	err := n.changeState(func(state *datadir.State) {
		id = cmp.Or(state.NetworkID, id)
		state.NetworkID = id
	})
	if err == nil && n.wire.NetworkID() == "" {
		n.wire.SetNetworkID(id)
	}
	return err
}

// Identify returns the network's identity, by which its nodes refuse those of other networks.
// A network founded by the first release has none, and Identify gives it one. For that it must be
// called on a member while all members answer. Calls on several members at once agree.
func (n *Node) Identify(ctx context.Context) (peer.ID, error) {
	if err := n.awaitService(ctx); err != nil {
		return "", err
	}
	if id := n.wire.NetworkID(); id != "" {
		return id, nil
	}
	if !n.ring.View().Member {
		return "", fmt.Errorf("%w: only a member of the ring can give the network an identity", ErrInvalid)
	}
	members, err := n.Ring(ctx)
	if err != nil {
		return "", err
	}
	// Each side of a partition would choose its own, and the two would never merge again.
	if missing := n.ring.Missing(); len(missing) > 0 {
		return "", fmt.Errorf("%w: members are missing (%s); bring them back, or give them up with accept-loss",
			ErrUnavailable, n.labels(missing))
	}
	id, err := n.electNetworkID(members)
	if err != nil {
		return "", err
	}
	if err := n.adoptNetworkID(id); err != nil {
		return "", err
	}
	return n.wire.NetworkID(), nil
}

// electNetworkID returns the identity that some member has already, or else the lowest peer ID.
func (n *Node) electNetworkID(members []Member) (peer.ID, error) {
	var given peer.ID
	lowest := n.ID()
	for _, m := range members {
		if m.Err != nil {
			return "", fmt.Errorf("%w: every member must answer, and %s does not: %w", ErrUnavailable, m.ID, m.Err)
		}
		lowest = min(lowest, m.ID)
		given = cmp.Or(given, n.wire.NetworkIDOf(m.ID))
	}
	return cmp.Or(given, lowest), nil
}

func (n *Node) noteRefusal(r *protocol.Refusal) {
	if n.incidents.refusals.note(r.Peer, *r) {
		f := n.refusalFinding(*r)
		log.Warnf("%s %s", f.Detail, f.Advice)
	}
}

func (n *Node) refusalFinding(r protocol.Refusal) Finding {
	f := Finding{Check: "network", Severity: Warning}
	f.Detail = fmt.Sprintf("Refused peer %s as a member of another network: its network has the identity %s, "+
		"and this node's %s.", r.Peer, r.Theirs, r.Ours)
	switch {
	case r.Acquainted && r.Ours == n.ID():
		if len(n.ring.View().Successors) == 0 {
			f.Severity = Problem
		}
		f.Advice = "That peer knows this node from before, so this one has probably lost its data and founded a " +
			"network of its own. To go back, stop it, empty its data directory but for identity.key, " +
			"and start it with --bootstrap."
	case r.Theirs == r.Peer && n.knows(r.Peer):
		f.Advice = "That peer was in this network, and has founded one of its own. Run doctor there."
	default:
		f.Advice = "No data has passed between the two. Correct --bootstrap on the node that has the other's address."
	}
	return f
}

func (n *Node) checkNetwork() []Finding {
	var findings []Finding
	if id := n.wire.NetworkID(); id != "" {
		findings = append(findings, Finding{"network", Healthy, fmt.Sprintf("The network's identity is %s.", id), ""})
	} else if n.ring.View().Joined {
		findings = append(findings, Finding{"network", Warning,
			"The network has no identity, so a wrong --bootstrap address would merge it with another of its name.",
			"Once every node is up, run `transnet identify` on one member."})
	}
	for _, refusal := range n.incidents.refusals.recent() {
		f := n.refusalFinding(refusal.what)
		f.Detail += fmt.Sprintf(" That was %v ago.", refusal.age())
		findings = append(findings, f)
	}
	return findings
}
