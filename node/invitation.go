package node

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/access"
)

// Limits of an invited network.
const (
	MaxGrantName        = access.MaxNameSize    // bytes in the name of a grant
	MaxGrantCollections = access.MaxCollections // collections that one grant can name
	MaxGrants           = access.MaxGrants      // grants that have not been revoked
	MaxRevocations      = access.MaxRevocations
	MaxAuthorityKeys    = access.MaxKeys     // successive keys of one authority
	MaxInvitationAddrs  = 32                 // bootstrap addresses in an invitation
	MaxInvitationSize   = access.MaxTextSize // bytes in the file of an invitation or an authority key
)

// A Role is what a grant allows.
type Role string

// The roles.
const (
	RoleMember Role = "member" // joins the ring, holds data and relays, and so is trusted with everything
	RoleWriter Role = "writer" // reads, writes and creates its collections, as a client
	RoleReader Role = "reader" // reads its collections, as a client
)

// A Grant is an authority's signed permission for a peer to take part in a network.
type Grant struct {
	Peer        peer.ID
	Name        string
	Role        Role
	Collections []string  // empty means all
	Expires     time.Time // Never, if it does not end
	RenewBy     time.Time // when Doctor starts to warn of the expiry
	Key         peer.ID   // the authority key that signed it
	Signed      []byte    // the grant as it was signed, which is what Authority.Renew reads
	Err         error     // why the grant is no longer valid, or nil
}

func grantOf(l access.Listing) Grant {
	return Grant{
		Peer:        l.Peer,
		Name:        l.Name,
		Role:        Role(l.Role.String()),
		Collections: l.Collections,
		Expires:     l.Expires,
		RenewBy:     l.RenewBy(),
		Key:         l.Key,
		Signed:      slices.Clone(l.Sealed),
		Err:         l.Denial,
	}
}

// A Revocation keeps a peer out for good.
type Revocation struct {
	Peer peer.ID
	Name string // empty if it was not given
}

// An Invitation is all that a node needs to join an invited network: a grant, where to join, and usually an identity.
type Invitation struct{ inner *access.Invitation }

// ParseInvitation reads an invitation's text, with whatever line breaks, spaces or byte order mark it has picked up.
func ParseInvitation(file []byte) (*Invitation, error) {
	inner, err := access.ParseInvitation(file)
	if err != nil {
		return nil, fmt.Errorf("%w: invitation: %w", ErrInvalid, err)
	}
	return &Invitation{inner}, nil
}

// Text returns the invitation as one line. The text is a secret, unless Identity is nil.
func (inv *Invitation) Text() string { return inv.inner.Text() }

// String identifies the invitation without revealing the secret.
func (inv *Invitation) String() string {
	return fmt.Sprintf("the invitation of %q", inv.inner.Grant.Name)
}

// Peer returns the ID of the peer that is invited.
func (inv *Invitation) Peer() peer.ID { return inv.inner.Grant.Peer }

// Grant returns the grant that the invitation contains.
func (inv *Invitation) Grant() Grant { return grantOf(access.Listing{Grant: inv.inner.Grant}) }

// Identity returns the invited peer's key, for a Config.Host. It is nil if an existing identity was invited.
func (inv *Invitation) Identity() crypto.PrivKey { return inv.inner.Identity }

// leadsElsewhere reports whether the invitation names another peer to join through.
func (inv *Invitation) leadsElsewhere() bool {
	own := "/p2p/" + inv.Peer().String()
	return slices.ContainsFunc(inv.inner.Bootstrap, func(addr string) bool { return !strings.HasSuffix(addr, own) })
}

// Redact takes the text of invitations and authority keys out of a message that may quote what a user typed.
func Redact(message string) string { return access.Redact(message) }
