package node

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/trans-net/transnet/node/internal/datadir"
)

// This file decides whether a node's network is invited, closed by a swarm key or open, and remembers that.
// The gate keeps everyone out until it is decided: by the Config or the data directory at the start,
// or else by founding a network or by the first peer that accepts the node.

// recallKind opens the gate or loads the swarm key, if the Config or the data directory says so. It writes nothing.
func (s *starter) recallKind() error {
	if err := s.recallSwarmKey(); err != nil {
		return s.dirError(err)
	}
	private, committed := len(s.cfg.SwarmKey) > 0, s.state.Committed()
	switch {
	case s.cfg.Open && s.stack.Gate.Invited():
		return s.dirError(errors.New("its network is by invitation, and cannot be opened; leave out --open"))
	case s.cfg.Open && private:
		return s.dirError(fmt.Errorf("its network is closed by the key in %s; leave out --open", datadir.SwarmKeyFile))
	case s.stack.Gate.Invited():
	case s.cfg.Open, committed && (private || s.state.Open):
		s.stack.Gate.Open()
	case committed:
		return s.dirError(errors.New("it does not say who may join its network, and must be told once: " +
			"give --swarm-key or --invite if the network has one, or --open to let anyone read and write"))
	}
	return nil
}

// recallSwarmKey loads the saved swarm key, unless the Config has one or brings its own host.
func (s *starter) recallSwarmKey() error {
	if len(s.cfg.SwarmKey) > 0 || s.cfg.Host != nil {
		return nil
	}
	text, err := s.stack.Dir.Read(datadir.SwarmKeyFile)
	if err != nil || text == nil {
		return err
	}
	if s.cfg.SwarmKey, err = ParseSwarmKey(text); err != nil {
		return fmt.Errorf("%s is damaged; give the key again with --swarm-key", datadir.SwarmKeyFile)
	}
	return nil
}

// keepSwarmKey saves the swarm key. It leaves alone a file with the same key, which may be the operator's own.
func (s *starter) keepSwarmKey() error {
	if len(s.cfg.SwarmKey) == 0 {
		return nil
	}
	text, err := s.stack.Dir.Read(datadir.SwarmKeyFile)
	if saved, _ := ParseSwarmKey(text); err == nil && !bytes.Equal(saved, s.cfg.SwarmKey) {
		err = s.stack.Dir.SaveSecret(datadir.SwarmKeyFile, []byte(swarmKeyText(s.cfg.SwarmKey)))
	}
	if err != nil {
		return s.dirError(err)
	}
	return nil
}

// admitSelf lets in a new network's first member. With a swarm key it just opens the gate. Otherwise the node signs its
// own grant as the authority. So does a founder that has lost all but that key, since nobody else could admit it.
func (s *starter) admitSelf() error {
	if len(s.cfg.SwarmKey) > 0 && !s.authority.has() {
		s.stack.Gate.Open()
		return nil
	}
	authority, err := s.authority.founding()
	if err != nil {
		return s.dirError(err)
	}
	own, err := authority.Invite(Terms{Name: founderName, Peer: s.ID(), Network: s.cfg.Network, Symbols: s.cfg.Symbols})
	if err != nil {
		return err
	}
	return s.grants.Decide(own.inner.Statements)
}
