package membership

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
)

// ChooseNetworkID settles the network's identity at start-up.
func (m *Member) ChooseNetworkID(role datadir.Role, remembers bool) {
	switch {
	case role == datadir.Founding:
		// The ID is not random, so that a founder that has lost all but its key founds the same network again.
		m.state.NetworkID = m.ID()
	case role == datadir.Joining && !remembers:
		m.state.NetworkID = "" // it has no data of that network, so a wrong bootstrap address can be corrected
	}
	m.Wire.SetNetworkID(m.state.NetworkID)
}

// ConsiderNetworkID decides whether to adopt the network identity that a peer offers. A joining node adopts the first
// offer, and fails if it cannot save it. Any other node believes only its ring neighbours.
func (m *Member) ConsiderNetworkID(from, id peer.ID) error {
	if m.Role() == datadir.Joining {
		return m.adoptNetworkID(id)
	}
	if !m.Knows(from) {
		return nil
	}
	if err := m.adoptNetworkID(id); err != nil {
		log.Warnw("cannot record the network's identity", "err", err)
	}
	return nil
}

// adoptFromNeighbours adopts an identity that a peer offered before it became a neighbour.
func (m *Member) adoptFromNeighbours(view *overlay.View) {
	if m.Wire.NetworkID() != "" {
		return
	}
	for _, p := range slices.Concat(view.Successors, view.Predecessors) {
		if id := m.Wire.NetworkIDOf(peer.ID(p.ID)); id != "" {
			_ = m.ConsiderNetworkID(peer.ID(p.ID), id) // a failure is tried again at the next call
			return
		}
	}
}

// adoptNetworkID saves id as the network's identity, unless the node has one already.
func (m *Member) adoptNetworkID(id peer.ID) error {
	err := m.changeState(func(state *datadir.State) {
		id = cmp.Or(state.NetworkID, id)
		state.NetworkID = id
	})
	if err == nil && m.Wire.NetworkID() == "" {
		m.Wire.SetNetworkID(id)
	}
	return err
}

// electNetworkID returns the identity that some member has already, or else the lowest peer ID.
func (m *Member) electNetworkID(members []store.Member) (peer.ID, error) {
	var given peer.ID
	lowest := m.ID()
	for _, other := range members {
		id := peer.ID(other.Peer.ID)
		if other.Err != nil {
			return "", fmt.Errorf("%w: every member must answer, and %s does not: %w", store.ErrUnavailable, m.Gate.Label(id), other.Err)
		}
		lowest = min(lowest, id)
		given = cmp.Or(given, m.Wire.NetworkIDOf(id))
	}
	return cmp.Or(given, lowest), nil
}

// Identify returns the network's identity, and has the members agree on one if there is none.
func (m *Member) Identify(ctx context.Context) (peer.ID, error) {
	if id := m.Wire.NetworkID(); id != "" {
		return id, nil
	}
	if !m.Ring.View().Member {
		return "", fmt.Errorf("%w: only a member of the ring can give the network an identity", store.ErrInvalid)
	}
	members, err := m.Store.Members(ctx)
	if err != nil {
		return "", err
	}
	// Each side of a partition would choose its own, and the two would never merge again.
	if missing := m.Ring.Missing(); len(missing) > 0 {
		return "", fmt.Errorf("%w: members are missing (%s); bring them back, or give them up with accept-loss",
			store.ErrUnavailable, m.Labels(missing))
	}
	id, err := m.electNetworkID(members)
	if err != nil {
		return "", err
	}
	if err := m.adoptNetworkID(id); err != nil {
		return "", err
	}
	return m.Wire.NetworkID(), nil
}
