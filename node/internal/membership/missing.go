package membership

import (
	"context"
	"slices"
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

// expected lists the peers that count as missing if they do not answer after a restart.
func (m *Member) expected() []overlay.ID {
	view := m.Ring.View()
	ids := m.Ring.Missing()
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

// GiveUp ends the warning about the members that are missing now, for later runs too.
func (m *Member) GiveUp() {
	missing := m.Ring.Missing()
	if len(missing) == 0 {
		return
	}
	m.Ring.GiveUp(missing...)
	m.SavePeers()
	log.Warnf("gave up on the missing members %s after accept-loss", m.Labels(missing))
}

// GiveUpEverywhere runs GiveUp on every member. A member that it cannot reach just goes on warning.
func (m *Member) GiveUpEverywhere(ctx context.Context) {
	m.GiveUp()
	members, err := m.Store.Members(ctx)
	if err != nil {
		log.Warnw("cannot tell the other members to give up on the missing ones", "err", err)
	}
	var telling errgroup.Group
	telling.SetLimit(giveUpsAtOnce)
	for _, other := range members {
		id := peer.ID(other.Peer.ID)
		if id == m.ID() || other.Err != nil {
			continue
		}
		telling.Go(func() error {
			ctx, cancel := context.WithTimeout(ctx, giveUpTimeout)
			defer cancel()
			return m.Wire.SendGiveUp(ctx, id)
		})
	}
	if err := telling.Wait(); err != nil {
		log.Warnw("cannot tell every member to give up on the missing ones", "err", err)
	}
}
