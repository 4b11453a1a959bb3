package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/protocol"
)

// MaxWaiting is how many waiting peers one member lists.
const MaxWaiting = protocol.MaxWaiting

const (
	// askTimeout is how long a member has to say who waits there, and a bootstrap peer whether this node still must.
	askTimeout = 3 * time.Second
	asksAtOnce = 32
	// arrivalPatience covers a waiting node's longest pause, so it also finds one that a flood has displaced.
	arrivalPatience = 2 * waitingPause
	arrivalPoll     = 200 * time.Millisecond
)

// A WaitingPeer has asked to join the network, and has no grant.
type WaitingPeer struct {
	ID    peer.ID
	IP    netip.Addr // from which it asked
	Since time.Time
	At    peer.ID // the member that it asked
}

// Waiting lists the peers that wait at any member to be admitted, the longest-waiting first.
// Anyone can ask, so compare an ID with the one that the new node itself shows.
func (n *Node) Waiting(ctx context.Context) ([]WaitingPeer, error) {
	if !n.gate.Invited() {
		return nil, n.notInvited()
	}
	if err := n.requireMember("see who waits"); err != nil {
		return nil, err
	}
	members, err := n.Ring(ctx)
	if err != nil {
		return nil, err
	}
	var (
		asking  errgroup.Group
		mu      sync.Mutex
		waiting []WaitingPeer
	)
	ask := func(at peer.ID) {
		asking.Go(func() error {
			there := n.waitingAt(ctx, at)
			mu.Lock()
			defer mu.Unlock()
			waiting = append(waiting, there...)
			return nil
		})
	}
	asking.SetLimit(asksAtOnce)
	ask(n.ID())
	for _, m := range members {
		if m.Err == nil && m.ID != n.ID() {
			ask(m.ID)
		}
	}
	_ = asking.Wait() // none fails
	slices.SortFunc(waiting, func(a, b WaitingPeer) int { return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.ID, b.ID)) })
	listed := make(map[peer.ID]bool)
	return slices.DeleteFunc(waiting, func(p WaitingPeer) bool {
		again := listed[p.ID]
		listed[p.ID] = true
		return again
	}), ctx.Err()
}

// waitingAt returns nothing for a member that does not answer, since nobody could join through it either.
func (n *Node) waitingAt(ctx context.Context, member peer.ID) (waiting []WaitingPeer) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	asked, err := n.wire.Waiting(ctx, member)
	if err != nil {
		log.Infow("cannot learn who waits", "member", n.gate.Label(member), "err", err)
	}
	for _, p := range asked {
		if n.uninvitedPeer(p.ID) {
			waiting = append(waiting, WaitingPeer{p.ID, p.IP, p.Since, member})
		}
	}
	return waiting
}

func (n *Node) uninvitedPeer(id peer.ID) bool {
	_, denial := n.gate.Ledger.Judge(id, n.grantClock.Now())
	return errors.Is(denial, access.Uninvited)
}

// FindWaiting returns one peer of those that Waiting lists. It gives a node that has just started a few seconds
// to ask, and then fails with ErrInvalid.
func (n *Node) FindWaiting(ctx context.Context, id peer.ID) (WaitingPeer, error) {
	if !n.uninvitedPeer(id) {
		return WaitingPeer{}, fmt.Errorf("%w: peer %s has a grant already, or has been revoked; see `transnet grants` and `transnet status`",
			ErrInvalid, n.gate.Label(id))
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

// Admit lets a waiting peer in, with the key of a node that founded its network. The zero Terms make it a member.
func (n *Node) Admit(ctx context.Context, id peer.ID, terms Terms) error {
	authority, err := n.authority()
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
	ctx, cancel := context.WithTimeout(ctx, publishTimeout)
	defer cancel()
	_ = n.wire.Inform(ctx, waiting.At) // it would hear by itself a moment later
	return nil
}
