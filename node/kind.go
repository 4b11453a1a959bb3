package node

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/node/internal/datadir"
)

// This file decides whether a node's network is invited, closed by a swarm key or open, and remembers that.
// The gate keeps everyone out until it is decided: by the Config or the data directory at the start,
// or else by founding a network or by the first peer that accepts the node.

// isOpen reports whether any peer may join. The gate alone does not say, as it is open behind a swarm key too.
func (n *Node) isOpen() bool { return n.gate.IsOpen() && len(n.cfg.SwarmKey) == 0 }

// recallKind opens the gate, or takes up the swarm key, where the Config or the data directory says so. It writes nothing.
func (n *Node) recallKind() error {
	if err := n.recallSwarmKey(); err != nil {
		return n.dirError(err)
	}
	private, committed := len(n.cfg.SwarmKey) > 0, n.state.Committed()
	switch {
	case n.cfg.Open && n.gate.Invited():
		return n.dirError(errors.New("its network is by invitation, and cannot be opened; leave out --open"))
	case n.cfg.Open && private:
		return n.dirError(fmt.Errorf("its network is closed by the key in %s; leave out --open", datadir.SwarmKeyFile))
	case n.gate.Invited():
	case n.cfg.Open, committed && (private || n.state.Open):
		n.gate.Open()
	case committed:
		return n.dirError(errors.New("it does not say who may join its network, and must be told once: " +
			"give --swarm-key or --invite if the network has one, or --open to let anyone read and write"))
	}
	return nil
}

// recallSwarmKey leaves a borrowed host's transports to its owner.
func (n *Node) recallSwarmKey() error {
	if len(n.cfg.SwarmKey) > 0 || n.cfg.Host != nil {
		return nil
	}
	text, err := n.dir.Read(datadir.SwarmKeyFile)
	if err != nil || text == nil {
		return err
	}
	if n.cfg.SwarmKey, err = ParseSwarmKey(text); err != nil {
		return fmt.Errorf("%s is damaged; give the key again with --swarm-key", datadir.SwarmKeyFile)
	}
	return nil
}

// keepSwarmKey leaves a file that has the same key as it is, since that may be the operator's own.
func (n *Node) keepSwarmKey() error {
	if len(n.cfg.SwarmKey) == 0 {
		return nil
	}
	text, err := n.dir.Read(datadir.SwarmKeyFile)
	if saved, _ := ParseSwarmKey(text); err != nil || bytes.Equal(saved, n.cfg.SwarmKey) {
		return err
	}
	return n.dir.SaveSecret(datadir.SwarmKeyFile, []byte(swarmKeyText(n.cfg.SwarmKey)))
}

// admitSelf decides the gate of a new network's first member, which without a swarm key becomes the authority.
// It does so too for a founder that has lost all but its authority key, whom nobody else could admit.
func (n *Node) admitSelf() error {
	if len(n.cfg.SwarmKey) > 0 && !n.hasAuthority() {
		n.gate.Open()
		return nil
	}
	authority, err := n.foundingAuthority()
	if err != nil {
		return n.dirError(err)
	}
	own, err := authority.Invite(Terms{Name: founderName, Peer: n.ID(), Network: n.cfg.Network, Symbols: n.cfg.Symbols})
	if err != nil {
		return err
	}
	return n.decideKind(own.inner.Decrees)
}

// decideKind takes the decrees with which the node was let in. If they have no grant for it, it needs none.
func (n *Node) decideKind(proof [][]byte) error {
	n.deciding.Lock()
	defer n.deciding.Unlock()
	if !n.gate.Undecided() {
		return nil
	}
	switch err := n.gate.Ledger.Adopt(proof, n.ID()); {
	case errors.Is(err, access.Uninvited):
		n.gate.Open()
		return nil
	case err != nil:
		return err
	}
	return n.saveLedger()
}

// setRole records how far the node has come, and with that the kind of its network.
// A mistaken swarm key is not kept, since a node that has one never gets past joining.
func (n *Node) setRole(role datadir.Role) error {
	if role != datadir.Joining {
		if err := n.keepSwarmKey(); err != nil {
			return n.dirError(err)
		}
	}
	return n.changeState(func(state *datadir.State) {
		state.Role, state.Invited = role, n.gate.Invited()
		state.Open = n.isOpen()
	})
}
