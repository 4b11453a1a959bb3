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
)

// This file starts a node of an invited network, from its invitation or from what its data directory kept of one.

// takeInvitation fills in what the invitation says of the network.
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

// openLedger sets up the gate, with the grants that the node has if any. It writes nothing.
func (n *Node) openLedger() error {
	saved, err := n.dir.Access()
	if err != nil {
		return n.dirError(err)
	}
	var inv *access.Invitation
	if n.cfg.Invitation != nil {
		inv = n.cfg.Invitation.inner
	}
	switch {
	case inv == nil && saved.Authority == "" && n.state.Invited:
		return n.dirError(errors.New("its network is by invitation, and it has lost its own; give the invitation again"))
	case inv == nil && saved.Authority == "" && n.cfg.AdmitUninvited:
		return fmt.Errorf("%w: only a node with an invitation can be told to admit the uninvited", ErrInvalid)
	case inv == nil && saved.Authority == "":
		saved.Bootstrap = n.cfg.Bootstrap // to be kept if the node is admitted
	case inv == nil:
	case saved.Authority == "" || !n.state.Committed():
		saved = datadir.Access{Authority: inv.Authority}
	}

	ledger := access.NewLedger(saved.Authority, n.cfg.Network)
	if err := ledger.Add(saved.Decrees); err != nil {
		return n.dirError(datadir.DamagedAccess(err))
	}
	_, n.ledgerFile.saved = ledger.All()
	if inv != nil {
		// One from a retired key is what a node that has since been renewed is still started with.
		if err := ledger.Add(inv.Decrees); err != nil && !errors.Is(err, access.Retired) {
			return fmt.Errorf("%w: the node cannot run in data directory %s, because %w", ErrDenied, n.cfg.DataDir, err)
		}
		if len(inv.Bootstrap) > 0 && !n.cfg.Found {
			saved.Bootstrap = inv.Bootstrap
		}
	}
	n.ledgerFile.bootstrap = saved.Bootstrap
	n.grantClock.own = n.cfg.wallClock
	n.gate = &access.Gate{Ledger: ledger, Clock: &n.grantClock, Ajar: n.cfg.AdmitUninvited}
	return nil
}

// checkFounding keeps a newcomer of an invited network from founding its own by mistake, and a founder from doing it late.
func (n *Node) checkFounding(hasBootstrap bool) error {
	isNew := n.state.Role == datadir.New
	founded := n.state.Role == datadir.Founding || n.state.Committed() && n.state.NetworkID == n.state.PeerID
	interrupted := n.cfg.Invitation == nil && n.hasAuthority() // an earlier start had begun to found it
	switch {
	case n.cfg.Found && isNew && n.cfg.Invitation != nil && n.cfg.Invitation.leadsElsewhere():
		return fmt.Errorf("%w: the invitation says where to join, so its network has been founded; leave out --found", ErrInvalid)
	case n.cfg.Found && !isNew && !founded:
		return n.dirError(errors.New("it has been used to join a network, and only a new one can found one; leave out --found"))
	case n.gate.Invited() && isNew && !hasBootstrap && !n.cfg.Found && !interrupted:
		return fmt.Errorf("%w: the invitation does not say where to join; "+
			"add --bootstrap with a member's address, or --found if this is the network's first member", ErrInvalid)
	}
	return nil
}

// identity returns the key for a host of the node's own.
func (n *Node) identity() (crypto.PrivKey, error) {
	if n.cfg.Identity != nil {
		return n.cfg.Identity, nil
	}
	inv := n.cfg.Invitation
	if inv == nil {
		return n.dir.Identity(n.state)
	}
	if n.dir.HasIdentity() {
		key, err := n.dir.Identity(n.state)
		// A node that was turned away before may start afresh with a good invitation.
		if err != nil || inv.Peer().MatchesPrivateKey(key) || n.state.Role != datadir.Joining || inv.Identity() == nil {
			return key, err
		}
	}
	switch {
	case inv.Identity() == nil:
		return nil, fmt.Errorf("it has no key, and neither has the invitation, which is for the existing peer %s", inv.Peer())
	case n.state.Committed() && n.state.PeerID != inv.Peer():
		return n.dir.Identity(n.state)
	}
	n.state.PeerID = inv.Peer()
	return inv.Identity(), nil // enrol saves it, once nothing else is in the way
}

// enrol checks the node's own grant, and keeps the ledger. Whether the grant has expired is left to the
// node's peers, since this node's clock may be the wrong one.
func (n *Node) enrol() error {
	if !n.gate.Invited() {
		return nil
	}
	if inv := n.cfg.Invitation; inv != nil && inv.Peer() != n.ID() {
		return fmt.Errorf("%w: the invitation is for peer %s, and this node is %s; "+
			"use a new data directory, or ask for an invitation made with --peer %[3]s", ErrInvalid, inv.Peer(), n.ID())
	}
	own, granted := n.gate.Ledger.Grant(n.ID(), n.grantClock.Now())
	_, denial := n.gate.Ledger.Judge(n.ID(), n.grantClock.Now())
	hasNoPeers := n.cfg.Found && n.state.Role == datadir.New
	if !granted || denial != nil && hasNoPeers {
		return ownDenial(denial)
	}
	if denial != nil {
		log.Warnf("By this machine's clock, which says %s, %v", n.grantClock.Now().UTC().Format(time.DateTime), ownDenial(denial))
	}
	if n.cfg.Invitation == nil {
		return nil
	}
	return n.keepInvitation(n.cfg.Invitation.inner, own)
}

func (n *Node) keepInvitation(inv *access.Invitation, inForce access.Listing) error {
	if given := inv.Grant; given.Role != inForce.Role || !slices.Equal(given.Collections, inForce.Collections) {
		log.Warnf("the invitation that was given has been superseded, so this node is a %v with the collections %q; "+
			"to change that, ask for a new one made with --peer", inForce.Role, inForce.Collections)
	}
	if inv.Identity != nil && n.cfg.Identity == nil && n.cfg.Host == nil {
		if err := n.dir.SaveIdentity(inv.Identity); err != nil {
			return n.dirError(err)
		}
	}
	return n.saveLedger()
}

// ownDenial spells the reason for which this node is kept out.
func ownDenial(err error) error {
	denial, _ := errors.AsType[access.Denial](err)
	return fmt.Errorf("%w: this node is kept out, because %w. %s", ErrDenied, denial, denial.Advice())
}
