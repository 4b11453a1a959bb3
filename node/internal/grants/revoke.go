package grants

import (
	"context"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
)

// checkRevocation refuses to revoke members while that could leave some keys without a majority of their holders.
func (k *Keeper) checkRevocation(ctx context.Context, ids []peer.ID) error {
	if len(ids) == 0 {
		return nil
	}
	refuse := func(cause string) error {
		return fmt.Errorf("%w: nothing was revoked, because some keys could lose their majority: %s. "+
			"For a stolen node, use --force", store.ErrUnavailable, cause)
	}
	if len(ids) > 1 {
		return refuse("the order revokes several members, so send one for each")
	}
	members, err := k.members(ctx)
	if err != nil {
		return refuse(fmt.Sprintf("this node cannot see the ring (%v), so go through another", err))
	}
	if cause := k.dependence(overlay.ID(ids[0]), members, k.Ring.Missing()); cause != "" {
		return refuse(cause)
	}
	return nil
}

// dependence says why the ring cannot do without a peer yet, and what to do. It returns "" if the peer can go.
func (k *Keeper) dependence(id overlay.ID, members []store.Member, missing []overlay.ID) string {
	const waitForRing = ", so wait until `transnet ring` shows every member as ok"
	at := slices.IndexFunc(members, func(m store.Member) bool { return m.Peer.ID == id })
	serves := at >= 0 && members[at].Err == nil
	holds := at >= 0 || slices.Contains(missing, id)
	others := slices.DeleteFunc(slices.Clone(members), func(m store.Member) bool { return m.Peer.ID == id })
	switch last := len(others) <= store.Copies/2; {
	case last && serves:
		return "only one member would be left, so add another first, or run `transnet leave` on the one that goes"
	case last && holds:
		return "only one member would be left, so bring the other back, or run `transnet accept-loss`"
	}
	for _, m := range members {
		switch who := "member " + k.Gate.Label(peer.ID(m.Peer.ID)); {
		case m.Peer.ID == id && !serves:
		case m.Status.Incomplete > 0:
			return who + " has incomplete data, so bring back the missing members, or run `transnet accept-loss`"
		case holds && m.Err != nil:
			return who + " does not answer" + waitForRing
		// The copies of a missing peer are lacking already, and revoking it only starts their repair.
		case at >= 0 && unsettled(m):
			return who + " is short of copies, or still repairs" + waitForRing
		}
	}
	i := slices.IndexFunc(missing, func(other overlay.ID) bool { return other != id })
	if i >= 0 && holds && slices.ContainsFunc(others, unsettled) {
		return "member " + k.Gate.Label(peer.ID(missing[i])) + " is missing too" + waitForRing
	}
	return ""
}

func unsettled(m store.Member) bool { return m.Status.ShortOfCopies+m.Status.Backlog > 0 }
