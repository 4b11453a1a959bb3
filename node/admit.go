package node

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/node/internal/grants"
	"github.com/trans-net/transnet/node/internal/joining"
	"github.com/trans-net/transnet/protocol"
)

// MaxWaiting is the most peers that one member lists as waiting to be admitted.
const MaxWaiting = protocol.MaxWaiting

const (
	informTimeout = 3 * time.Second
	// arrivalPatience is longer than the pause between a waiting node's requests, so FindWaiting also finds a node that
	// a flood of other requests has pushed off the list.
	arrivalPatience = 2 * joining.WaitingPause
	arrivalPoll     = 200 * time.Millisecond
)

// A WaitingPeer has asked to join the network, and has no grant.
type WaitingPeer struct {
	ID    peer.ID
	IP    netip.Addr // the address from which it asked
	Since time.Time
	At    peer.ID // the member that it asked
}

// A WaitingError is the ErrDenied of a node that waits to be admitted. The node goes on asking.
type WaitingError struct {
	Command string // lets the node in, when run on the founder's machine
}

func (e *WaitingError) Error() string {
	return fmt.Sprintf("%v: the network is by invitation, and this node waits to be admitted. %s", ErrDenied, e.advice())
}

func (e *WaitingError) advice() string { return "On the founder's machine, run `" + e.Command + "`." }

func (*WaitingError) Unwrap() error { return ErrDenied }

// Waiting lists the peers that wait at any member to be admitted, the longest-waiting first.
// Anyone can ask, so compare an ID with the one that the new node itself shows.
func (n *Node) Waiting(ctx context.Context) ([]WaitingPeer, error) {
	if err := n.requireInvited(); err != nil {
		return nil, err
	}
	if err := n.grants.RequireMember("see who waits"); err != nil {
		return nil, err
	}
	found, err := n.grants.Waiting(ctx)
	return convert(found, func(p grants.WaitingPeer) WaitingPeer { return WaitingPeer(p) }), err
}

// FindWaiting returns the waiting peer with the given ID. It allows a node that has just started a few seconds to ask,
// and then fails with ErrInvalid.
func (n *Node) FindWaiting(ctx context.Context, id peer.ID) (WaitingPeer, error) {
	if !n.stack.Uninvited(id) {
		return WaitingPeer{}, fmt.Errorf("%w: peer %s has a grant already, or has been revoked; see `transnet grants` and `transnet status`",
			ErrInvalid, n.stack.Gate.Label(id))
	}
	for began := time.Now(); ; {
		waiting, err := n.Waiting(ctx)
		if err != nil {
			return WaitingPeer{}, err
		}
		if i := slices.IndexFunc(waiting, func(p WaitingPeer) bool { return p.ID == id }); i >= 0 {
			return waiting[i], nil
		}
		if time.Since(began) > arrivalPatience {
			return WaitingPeer{}, fmt.Errorf("%w: peer %s is not among the %d that wait; check the ID, and that its node runs "+
				"with --bootstrap and without --open, or else give it an invitation", ErrInvalid, id, len(waiting))
		}
		if err := wait.For(ctx, arrivalPoll); err != nil {
			return WaitingPeer{}, err
		}
	}
}

// Admit lets a waiting peer in. Call it on the founder, which has the authority key. Zero Terms mean a member.
// A name that another valid grant has is ErrInvalid.
func (n *Node) Admit(ctx context.Context, id peer.ID, terms Terms) error {
	if err := n.requireInvited(); err != nil {
		return err
	}
	authority, err := n.authority.current()
	if err != nil {
		return err
	}
	terms.Network = n.cfg.Network
	order, err := authority.Admit(id, terms)
	if err != nil {
		return err
	}
	waiting, err := n.FindWaiting(ctx, id)
	if err != nil {
		return err
	}
	if _, err := n.Publish(ctx, order); err != nil || waiting.At == n.ID() {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, informTimeout)
	defer cancel()
	_ = n.stack.Wire.Inform(ctx, waiting.At) // only saves time: that member would soon get the grant anyway
	return nil
}
