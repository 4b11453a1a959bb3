package access

import (
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/access/accesspb"
)

// An Invitation is all that a node needs to join a network.
type Invitation struct {
	Authority  peer.ID // the authority's first key
	Grant      Grant
	Statements Order          // the successions, and then the grant
	Identity   crypto.PrivKey // nil if the grant is for an existing identity
	Symbols    int
	Bootstrap  []string
}

// Text returns the invitation as one line, which is a secret if it has an identity.
func (inv *Invitation) Text() string {
	saved := &accesspb.Invitation{Statements: inv.Statements, Symbols: uint32(inv.Symbols), Bootstrap: inv.Bootstrap}
	if inv.Identity != nil {
		saved.Identity, _ = crypto.MarshalPrivateKey(inv.Identity) // cannot fail for a key that was generated or parsed
	}
	return invitationForm.write(saved)
}

// ParseInvitation reads what Text wrote, and checks its signatures. Only the network knows if it has been revoked.
func ParseInvitation(file []byte) (*Invitation, error) {
	var saved accesspb.Invitation
	if err := invitationForm.read(file, &saved); err != nil {
		return nil, err
	}
	last := len(saved.Statements) - 1
	if last < 0 {
		return nil, errAltered
	}
	s, err := unseal(saved.Statements[last])
	if err != nil || s.grant == nil {
		return nil, errAltered
	}
	c, err := readChain(s.authority, saved.Statements[:last])
	if err != nil || c.last() != s.signer {
		return nil, errAltered
	}
	inv := &Invitation{
		Authority:  s.authority,
		Grant:      *s.grant,
		Statements: saved.Statements,
		Symbols:    int(saved.Symbols),
		Bootstrap:  saved.Bootstrap,
	}
	if len(saved.Identity) == 0 {
		return inv, nil
	}
	key, id, err := parseKey(saved.Identity)
	if err != nil || id != s.grant.Peer {
		return nil, errAltered
	}
	inv.Identity = key
	return inv, nil
}
