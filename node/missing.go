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

func (n *Node) checkMembers() []Finding {
	missing := n.ring.Missing()
	if len(missing) == 0 {
		return nil
	}
	return []Finding{{"members", Warning, fmt.Sprintf("Gone without leaving, and not back: %s.", n.labels(missing)),
		"If they still run, the network is split: mend the link. " +
			"Otherwise start them again, or run accept-loss if they are gone for good."}}
}

func (n *Node) labels(ids []overlay.ID) string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = n.gate.Label(peer.ID(id))
	}
	return strings.Join(names, ", ")
}
