package node

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/node/internal/grants"
)

// This file starts a node of an invited network, from its invitation or from what its data directory kept of one.

// takeInvitation fills in the network's name and symbol count from the invitation, and checks for contradictions.
func (c *Config) takeInvitation() error {
	if c.Found && (len(c.Bootstrap) > 0 || c.Client) {
		return errors.New("a node that founds a network can neither have a bootstrap address nor be a client")
	}
	if c.Invitation == nil {
		return nil
	}
	inv := c.Invitation.inner
	if inv == nil {
		return errors.New("an Invitation must come from ParseInvitation or Authority.Invite")
	}
	c.Network, c.Symbols = cmp.Or(c.Network, inv.Grant.Network), cmp.Or(c.Symbols, inv.Symbols)
	switch {
	case c.Network != inv.Grant.Network || c.Symbols != inv.Symbols:
		return fmt.Errorf("the invitation is for network %q with %d symbols, not %q with %d",
			inv.Grant.Network, inv.Symbols, c.Network, c.Symbols)
	case c.Found && inv.Grant.Role != access.Member:
		return fmt.Errorf("the invitation is a %v's, and only a member can found a network", inv.Grant.Role)
	}
	return nil
}

// openLedger sets up the gate with the grants from the data directory and the invitation. It writes nothing.
func (s *starter) openLedger() error {
	saved, err := s.stack.Dir.Access()
	if err != nil {
		return s.dirError(err)
	}
	var inv *access.Invitation
	if s.cfg.Invitation != nil {
		inv = s.cfg.Invitation.inner
	}
	switch {
	case inv == nil && saved.Authority == "" && s.state.Invited:
		return s.dirError(errors.New("its network is by invitation, and it has lost its own; give the invitation again"))
	case inv == nil && saved.Authority == "" && s.cfg.AdmitUninvited:
		return fmt.Errorf("%w: only a node with an invitation can be told to admit the uninvited", ErrInvalid)
	case inv == nil && saved.Authority == "":
		saved.Bootstrap = s.cfg.Bootstrap // to be kept if the node is admitted
	case inv == nil:
	case saved.Authority == "" || !s.state.Committed():
		saved = datadir.Access{Authority: inv.Authority}
	}

	ledger := access.NewLedger(saved.Authority, s.cfg.Network)
	if err := ledger.Add(saved.Statements); err != nil {
		return s.dirError(datadir.DamagedAccess(err))
	}
	_, version := ledger.All()
	s.grants = grants.NewKeeper(s.stack, version, s.members)
	if inv != nil {
		// A renewed node may still be started with its old invitation, so a retired key is no error.
		if err := ledger.Add(inv.Statements); err != nil && !errors.Is(err, access.Retired) {
			return fmt.Errorf("%w: the node cannot run in data directory %s, because %w", ErrDenied, s.cfg.DataDir, err)
		}
		if len(inv.Bootstrap) > 0 && !s.cfg.Found {
			saved.Bootstrap = inv.Bootstrap
		}
	}
	s.grants.Bootstrap = saved.Bootstrap
	s.stack.Gate = &access.Gate{Ledger: ledger, Clock: s.clock, Ajar: s.cfg.AdmitUninvited}
	return nil
}

// checkFounding keeps an invited node from founding a network by mistake, and refuses Found for an existing one.
func (s *starter) checkFounding(hasBootstrap bool) error {
	isNew := s.state.Role == datadir.New
	founded := s.state.Role == datadir.Founding || s.state.Committed() && s.state.NetworkID == s.state.PeerID
	interrupted := s.cfg.Invitation == nil && s.authority.has() // an earlier start had begun to found it
	switch {
	case s.cfg.Found && isNew && s.cfg.Invitation != nil && s.cfg.Invitation.leadsElsewhere():
		return fmt.Errorf("%w: the invitation says where to join, so its network has been founded; leave out --found", ErrInvalid)
	case s.cfg.Found && !isNew && !founded:
		return s.dirError(errors.New("it has been used to join a network, and only a new one can found one; leave out --found"))
	case s.stack.Gate.Invited() && isNew && !hasBootstrap && !s.cfg.Found && !interrupted:
		return fmt.Errorf("%w: the invitation does not say where to join; "+
			"add --bootstrap with a member's address, or --found if this is the network's first member", ErrInvalid)
	}
	return nil
}

// identity returns the private key for a host that the node creates itself.
func (s *starter) identity() (crypto.PrivKey, error) {
	if s.cfg.Identity != nil {
		return s.cfg.Identity, nil
	}
	inv := s.cfg.Invitation
	if inv == nil {
		return s.stack.Dir.Identity(s.state)
	}
	if s.stack.Dir.HasIdentity() {
		key, err := s.stack.Dir.Identity(s.state)
		// A node that was turned away before may start afresh with a good invitation.
		if err != nil || inv.Peer().MatchesPrivateKey(key) || s.state.Role != datadir.Joining || inv.Identity() == nil {
			return key, err
		}
	}
	switch {
	case inv.Identity() == nil:
		return nil, fmt.Errorf("it has no key, and neither has the invitation, which is for the existing peer %s", inv.Peer())
	case s.state.Committed() && s.state.PeerID != inv.Peer():
		return s.stack.Dir.Identity(s.state)
	}
	s.state.PeerID = inv.Peer()
	return inv.Identity(), nil // enrol saves it once all checks have passed
}

// enrol checks the node's own grant, and saves the invitation. The node's peers decide whether the grant has expired,
// since this node's clock may be wrong.
func (s *starter) enrol() error {
	if !s.stack.Gate.Invited() {
		return nil
	}
	if inv := s.cfg.Invitation; inv != nil && inv.Peer() != s.ID() {
		return fmt.Errorf("%w: the invitation is for peer %s, and this node is %s; "+
			"use a new data directory, or ask for an invitation made with --peer %[3]s", ErrInvalid, inv.Peer(), s.ID())
	}
	own, granted := s.stack.Gate.Ledger.Grant(s.ID(), s.stack.Gate.Clock.Now())
	_, denial := s.stack.Gate.Ledger.Judge(s.ID(), s.stack.Gate.Clock.Now())
	hasNoPeers := s.cfg.Found && s.state.Role == datadir.New
	if !granted || denial != nil && hasNoPeers {
		return grants.OwnDenial(denial)
	}
	if denial != nil {
		log.Warnf("By this machine's clock, which says %s, %v", s.stack.Gate.Clock.Now().UTC().Format(time.DateTime), grants.OwnDenial(denial))
	}
	if s.cfg.Invitation == nil {
		return nil
	}
	return s.keepInvitation(s.cfg.Invitation.inner, own)
}

func (s *starter) keepInvitation(inv *access.Invitation, inForce access.Listing) error {
	if given := inv.Grant; given.Role != inForce.Role || !slices.Equal(given.Collections, inForce.Collections) {
		log.Warnf("the invitation that was given has been superseded, so this node is a %v with the collections %q; "+
			"to change that, ask for a new one made with --peer", inForce.Role, inForce.Collections)
	}
	if inv.Identity != nil && s.cfg.Identity == nil && s.cfg.Host == nil {
		if err := s.stack.Dir.SaveIdentity(inv.Identity); err != nil {
			return s.dirError(err)
		}
	}
	return s.grants.Save()
}
