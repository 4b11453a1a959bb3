package node

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/overlay"
)

const (
	giveUpTimeout = 10 * time.Second
	giveUpsAtOnce = 32
)

// expected lists the peers that the node should miss if they do not answer after a restart.
func (n *Node) expected() []overlay.ID {
	view := n.ring.View()
	ids := n.ring.Missing()
	for _, p := range slices.Concat(view.Successors, view.Predecessors) {
		ids = append(ids, p.ID)
	}
	return ids
}

func givenUp(saved []datadir.Peer) []overlay.ID {
	var ids []overlay.ID
	for _, p := range saved {
		if p.GivenUp {
			ids = append(ids, overlay.ID(p.ID))
		}
	}
	return ids
}

// giveUp ends the warning about the members that are missing now, for later runs too.
func (n *Node) giveUp() {
	missing := n.ring.Missing()
	if len(missing) == 0 {
		return
	}
	n.ring.GiveUp(missing...)
	n.savePeers()
	log.Warnf("gave up on the missing members %s after accept-loss", n.labels(missing))
}

// giveUpEverywhere has every member give up. One that it cannot reach only goes on warning.
func (n *Node) giveUpEverywhere(ctx context.Context) {
	n.giveUp()
	members, err := n.Ring(ctx)
	if err != nil {
		log.Warnw("cannot tell the other members to give up on the missing ones", "err", err)
	}
	var telling errgroup.Group
	telling.SetLimit(giveUpsAtOnce)
	for _, m := range members {
		if m.ID == n.ID() || m.Err != nil {
			continue
		}
		telling.Go(func() error {
			ctx, cancel := context.WithTimeout(ctx, giveUpTimeout)
			defer cancel()
			return n.wire.SendGiveUp(ctx, m.ID)
		})
	}
	if err := telling.Wait(); err != nil {
		log.Warnw("cannot tell every member to give up on the missing ones", "err", err)
	}
}

// checkMembers names accept-loss only if keys are without a majority, since it can cost data.
func (n *Node) checkMembers(ctx context.Context) []Finding {
	missing := n.ring.Missing()
	if len(missing) == 0 {
		return nil
	}
	f := Finding{"members", Warning, fmt.Sprintf("Gone without leaving, and not back: %s.", n.labels(missing)),
		"If they still run, the network is split: mend the link. Otherwise start them again."}
	switch {
	case n.lacksMajority(ctx):
		f.Advice += " Until then some keys have no majority. If the members are gone for good, run accept-loss."
	case n.gate.Invited():
		f.Advice += " If one is gone for good, revoke it."
	}
	return []Finding{f}
}

// lacksMajority also asks the other members, since the keys may have no holder left that could say so.
func (n *Node) lacksMajority(ctx context.Context) bool {
	if n.store.Status().Incomplete > 0 {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, ringWalkTime)
	defer cancel()
	lost, _ := n.store.Losses(ctx) // a search that fails has found nothing to give up
	return len(lost) > 0
}

func (n *Node) labels(ids []overlay.ID) string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = n.gate.Label(peer.ID(id))
	}
	return strings.Join(names, ", ")
}
