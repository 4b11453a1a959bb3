package grants

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"
)

const (
	// askTimeout is how long a member has to say who waits there.
	askTimeout = 3 * time.Second
	asksAtOnce = 32
)

// A WaitingPeer has asked the member At to join the network, and has no grant.
type WaitingPeer struct {
	ID    peer.ID
	IP    netip.Addr
	Since time.Time
	At    peer.ID
}

// Waiting asks every member for its waiting peers, and lists each peer once, the longest-waiting first.
func (k *Keeper) Waiting(ctx context.Context) ([]WaitingPeer, error) {
	members, err := k.members(ctx)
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
			there := k.waitingAt(ctx, at)
			mu.Lock()
			defer mu.Unlock()
			waiting = append(waiting, there...)
			return nil
		})
	}
	asking.SetLimit(asksAtOnce)
	ask(k.ID())
	for _, m := range members {
		if id := peer.ID(m.Peer.ID); m.Err == nil && id != k.ID() {
			ask(id)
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
func (k *Keeper) waitingAt(ctx context.Context, member peer.ID) (waiting []WaitingPeer) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	asked, err := k.Wire.Waiting(ctx, member)
	if err != nil {
		log.Infow("cannot learn who waits", "member", k.Gate.Label(member), "err", err)
	}
	for _, p := range asked {
		if k.Uninvited(p.ID) {
			waiting = append(waiting, WaitingPeer{p.ID, p.IP, p.Since, member})
		}
	}
	return waiting
}
