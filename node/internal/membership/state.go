package membership

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/overlay"
)

// Role returns how far the node has come, as its data directory has it.
func (m *Member) Role() datadir.Role {
	m.saving.Lock()
	defer m.saving.Unlock()
	return m.state.Role
}

// changeState changes the state on disk and then in memory. If saving fails, nothing changes.
func (m *Member) changeState(change func(*datadir.State)) error {
	m.saving.Lock()
	defer m.saving.Unlock()
	state := m.state
	change(&state)
	if err := m.Dir.SaveState(state); err != nil {
		return fmt.Errorf("data directory %s: %w", m.DirName, err)
	}
	m.state = state
	return nil
}

// LoadPeers gives the protocol the addresses of the remembered peers, and returns their IDs.
func (m *Member) LoadPeers() []overlay.ID {
	var err error
	if m.saved, err = m.Dir.Peers(); err != nil {
		log.Warnw("starting without the remembered peers", "err", err)
	}
	var ids []overlay.ID
	for _, p := range m.saved {
		ids = append(ids, overlay.ID(p.ID))
		for _, record := range p.Records {
			if err := m.Wire.AddRecord(record); err != nil {
				log.Warnw("skipping a remembered address", "peer", p.ID, "err", err)
			}
		}
	}
	return ids
}

// SavePeers writes the peers that the ring remembers to disk, if they have changed.
func (m *Member) SavePeers() {
	// A waiting copy saves no peers, since with saved peers it would not wait again after a restart.
	if m.DirName == "" || m.WaitsAsCopy() {
		return
	}
	m.saving.Lock()
	defer m.saving.Unlock()
	var peers []datadir.Peer
	remembered, expected := m.Ring.Remembered(), m.expected()
	for _, id := range slices.Sorted(slices.Values(remembered)) {
		peers = append(peers, datadir.Peer{
			ID: peer.ID(id), Records: m.Wire.Records(peer.ID(id)), GivenUp: !slices.Contains(expected, id),
		})
	}
	// A node outside the ring never saves an empty list, since the old one is its only way back.
	if len(peers) == 0 && !m.Ring.View().Member || reflect.DeepEqual(peers, m.saved) {
		return
	}
	if err := m.Dir.SavePeers(peers); err != nil {
		log.Warnw("cannot save the remembered peers", "err", err)
		return
	}
	if len(m.saved) == 0 {
		// A backup from before now lists no peers to ask for newer data, so it must be detected as a copy.
		if err := m.Dir.Restamp(); err != nil {
			log.Warnw("cannot renew the data directory's stamp", "err", err)
		}
	}
	m.saved = peers
}

// SetRole saves how far the node has come, and with that the kind of its network. It saves the swarm key only after
// joining, so a wrong key is never kept.
func (m *Member) SetRole(role datadir.Role) error {
	if role != datadir.Joining {
		if err := m.keepKey(); err != nil {
			return err
		}
	}
	return m.changeState(func(state *datadir.State) {
		state.Role, state.Invited = role, m.Gate.Invited()
		state.Open = m.IsOpen()
	})
}
