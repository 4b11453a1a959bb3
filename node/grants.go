package node

import (
	"cmp"
	"context"
	"fmt"
)

// requireInvited fails unless the network is by invitation.
func (n *Node) requireInvited() error {
	if n.stack.Gate.Invited() {
		return nil
	}
	if n.stack.Gate.Undecided() {
		return cmp.Or(n.joiner.LockedOut(), fmt.Errorf("%w: the node has not joined a network yet", ErrUnavailable))
	}
	return fmt.Errorf("%w: this network is not by invitation", ErrInvalid)
}

// Grants lists the grants that this node knows, by name. A member knows all that have been used, and a client
// its own and the members'. Those that have expired are among them, but not those that have been revoked.
func (n *Node) Grants() ([]Grant, error) {
	if err := n.requireInvited(); err != nil {
		return nil, err
	}
	var grants []Grant
	for _, listing := range n.stack.Gate.Ledger.Grants(n.stack.Gate.Clock.Now()) {
		grants = append(grants, grantOf(listing))
	}
	return grants, nil
}

// Publish puts an order into force on this node, from where it spreads by itself, also to nodes that are away.
// It returns how many members have confirmed that they have read it. It works while the node is kept out.
// It refuses to revoke a member, with ErrUnavailable, while that could leave some keys without a majority.
func (n *Node) Publish(ctx context.Context, order Order) (told int, err error) {
	if err := n.requireInvited(); err != nil {
		return 0, err
	}
	return n.grants.Publish(ctx, order, false)
}

// ForcePublish is Publish for the revocation of a stolen node, which cannot wait. It may cost data.
func (n *Node) ForcePublish(ctx context.Context, order Order) (told int, err error) {
	if err := n.requireInvited(); err != nil {
		return 0, err
	}
	return n.grants.Publish(ctx, order, true)
}
