package node

import (
	"cmp"
	"context"
	"fmt"
)

func (n *Node) requireInvited() error {
	if n.stack.Gate.Invited() {
		return nil
	}
	if n.stack.Gate.Undecided() {
		return cmp.Or(n.joiner.LockedOut(), fmt.Errorf("%w: the node has not joined a network yet", ErrUnavailable))
	}
	return fmt.Errorf("%w: this network is not by invitation", ErrInvalid)
}

// Grants lists the grants that this node knows, sorted by name. A member knows all that have been used. A client knows
// its own and the members'. The list includes expired grants, but not revoked ones.
func (n *Node) Grants() ([]Grant, error) {
	if err := n.requireInvited(); err != nil {
		return nil, err
	}
	return convert(n.stack.Gate.Ledger.Grants(n.stack.Gate.Clock.Now()), grantOf), nil
}

// Publish puts an order into force on this node. From there it spreads by itself, and reaches absent nodes when they
// return. Publish returns how many members have confirmed it, and works even while peers refuse this node's grant. It
// fails with ErrUnavailable if revoking a member could leave some keys without a majority, and with ErrInvalid if the
// order admits a peer under the name of another's valid grant.
func (n *Node) Publish(ctx context.Context, order Order) (told int, err error) {
	if err := n.requireInvited(); err != nil {
		return 0, err
	}
	return n.grants.Publish(ctx, order, false)
}

// ForcePublish is Publish without those two checks, for revoking a stolen node at once. It may lose data.
func (n *Node) ForcePublish(ctx context.Context, order Order) (told int, err error) {
	if err := n.requireInvited(); err != nil {
		return 0, err
	}
	return n.grants.Publish(ctx, order, true)
}
