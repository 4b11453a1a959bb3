package node

import (
	"context"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
)

// checkRevocation refuses to lose members while some keys could be left without a majority of their holders.
func (n *Node) checkRevocation(ctx context.Context, ids []peer.ID) error {
	if len(ids) == 0 {
		return nil
	}
	refuse := func(cause string) error {
		return fmt.Errorf("%w: nothing was revoked, because some keys could lose their majority: %s. "+
			"For a stolen node, use --force", ErrUnavailable, cause)
	}
	if len(ids) > 1 {
		return refuse("the order revokes several members, so send one for each")
	}
	members, err := n.Ring(ctx)
	if err != nil {
		return refuse(fmt.Sprintf("this node cannot see the ring (%v), so go through another", err))
	}
	if cause := n.dependence(ids[0], members, peerIDs(n.ring.Missing())); cause != "" {
		return refuse(cause)
	}
	return nil
}

// dependence says why the ring cannot do without a peer, and what to wait for. It is empty if it can.
func (n *Node) dependence(id peer.ID, members []Member, missing []peer.ID) string {
	const waitForRing = ", so wait until `transnet ring` shows every member as ok"
	at := slices.IndexFunc(members, func(m Member) bool { return m.ID == id })
	serves := at >= 0 && members[at].Err == nil
	holds := at >= 0 || slices.Contains(missing, id)
	others := slices.DeleteFunc(slices.Clone(members), func(m Member) bool { return m.ID == id })
	switch last := len(others) <= Copies/2; {
	case last && serves:
		return "only one member would be left, so add another first, or run `transnet leave` on the one that goes"
	case last && holds:
		return "only one member would be left, so bring the other back, or run `transnet accept-loss`"
	}
	for _, m := range members {
		switch who := "member " + n.gate.Label(m.ID); {
		case m.ID == id && !serves:
		case m.Storage.Incomplete > 0:
			return who + " has incomplete data, so bring back the missing members, or run `transnet accept-loss`"
		case holds && m.Err != nil:
			return who + " does not answer" + waitForRing
		// The copies of a missing peer are lacking already, and revoking it only starts their repair.
		case at >= 0 && unsettled(m):
			return who + " is short of copies, or still repairs" + waitForRing
		}
	}
	i := slices.IndexFunc(missing, func(other peer.ID) bool { return other != id })
	if i >= 0 && holds && slices.ContainsFunc(others, unsettled) {
		return "member " + n.gate.Label(missing[i]) + " is missing too" + waitForRing
	}
	return ""
}

func unsettled(m Member) bool { return m.Storage.ShortOfCopies+m.Storage.Backlog > 0 }
