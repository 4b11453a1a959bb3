package node

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/access"
)

// DefaultGrantLife is how long a writer's or a reader's grant lasts if its Terms do not say.
const DefaultGrantLife = 365 * 24 * time.Hour

// Never is the expiry of a grant that does not end, which is the default for a member.
var Never = access.Never

// nameLength is how much of its peer ID names an admitted peer that was given no name.
const nameLength = 8

// An Authority says who may take part in an invited network. A founder keeps one, but it needs no node.
type Authority struct {
	inner *access.Authority
	// These are the defaults for Terms, if the key came from a data directory.
	network string
	symbols int
}

// NewAuthority returns an authority with a new key.
func NewAuthority() (*Authority, error) { return authorityOf(access.NewAuthority()) }

// ParseAuthority reads what Text wrote.
func ParseAuthority(file []byte) (*Authority, error) { return authorityOf(access.ParseAuthority(file)) }

func authorityOf(inner *access.Authority, err error) (*Authority, error) {
	if err != nil {
		return nil, fmt.Errorf("%w: authority key: %w", ErrInvalid, err)
	}
	return &Authority{inner: inner}, nil
}

// Text returns the key as one line, which is a secret.
func (a *Authority) Text() string { return a.inner.Text() }

// String names the key, and gives nothing away.
func (a *Authority) String() string { return "authority key " + a.Key().String() }

// Key returns the ID of the key.
func (a *Authority) Key() peer.ID { return a.inner.Key() }

// Follows reports whether a key is this one, or one before it.
func (a *Authority) Follows(key peer.ID) bool { return a.inner.Follows(key) }

// Successor returns the same authority with a new key. A network learns of it from the first thing that it signs,
// and from then on refuses any other successor of this key. Both keys work until the new one's Retire.
func (a *Authority) Successor() (*Authority, error) { return authorityOf(a.inner.Successor()) }

// Terms describe an invitation. Only the name is required.
type Terms struct {
	Name        string
	Role        Role      // RoleMember if empty
	Collections []string  // to which a writer or a reader is limited; none for all
	Expires     time.Time // if zero, Never for a member, and after DefaultGrantLife for others
	// Peer is an existing identity to grant. If it is empty, the invitation has a new one.
	Peer peer.ID

	// These are as in a Config.
	Bootstrap []string
	Network   string
	Symbols   int
}

// Invite signs a grant. For a peer that has one already, the later counts once a node has seen it.
func (a *Authority) Invite(t Terms) (*Invitation, error) {
	cfg := Config{
		Network:   cmp.Or(t.Network, a.network, DefaultNetwork),
		Symbols:   cmp.Or(t.Symbols, a.symbols, DefaultSymbols),
		Bootstrap: t.Bootstrap,
	}
	if _, err := cfg.check(); err != nil {
		return nil, err
	}
	role, err := access.ParseRole(string(cmp.Or(t.Role, RoleMember)))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if role == access.Member {
		t.Expires = cmp.Or(t.Expires, Never)
	}
	grant := access.Grant{
		Peer:    t.Peer,
		Name:    t.Name,
		Rights:  access.Rights{Role: role, Collections: slices.Compact(slices.Sorted(slices.Values(t.Collections)))},
		Network: cfg.Network,
		Expires: cmp.Or(t.Expires, time.Now().Add(DefaultGrantLife)),
	}
	inner, err := a.inner.Invite(grant, cfg.Symbols, slices.Clone(t.Bootstrap))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if len(t.Bootstrap) > MaxInvitationAddrs || len(inner.Text()) > MaxInvitationSize/2 {
		return nil, fmt.Errorf("%w: an invitation has room for %d bootstrap addresses of usual length", ErrInvalid, MaxInvitationAddrs)
	}
	return &Invitation{inner}, nil
}

// An Order is something that an Authority has signed, for Node.Publish. It holds no secret.
type Order []byte

func orderOf(statements access.Order, err error) (Order, error) {
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return statements.Encode(), nil
}

// Admit signs a grant for a peer that waits. Without a name in the terms, the end of its ID serves as one.
func (a *Authority) Admit(id peer.ID, t Terms) (Order, error) {
	if err := id.Validate(); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	text := id.String()
	t.Peer, t.Name = id, cmp.Or(t.Name, text[max(len(text)-nameLength, 0):])
	invitation, err := a.Invite(t)
	if err != nil {
		return nil, err
	}
	return invitation.inner.Statements.Encode(), nil
}

// Revoke signs a revocation, which nothing undoes.
func (a *Authority) Revoke(r Revocation) (Order, error) {
	return orderOf(a.inner.Revoke(access.Revocation(r)))
}

// Renew signs grants again with this key, to expire at the given time or, if that is zero, to last as long as each did.
// A member's Node.Grants lists them.
func (a *Authority) Renew(expires time.Time, grants ...Grant) (Order, error) {
	var sealed [][]byte
	for _, g := range grants {
		sealed = append(sealed, g.Signed)
	}
	return orderOf(a.inner.Renew(sealed, expires))
}

// Retire signs the end of this key's predecessors, and of the grants that have not been renewed since.
// It takes over their revocations, which Status lists, so that nodes that join later learn of them too.
func (a *Authority) Retire(revoked []Revocation) (Order, error) {
	var inner []access.Revocation
	for _, r := range revoked {
		inner = append(inner, access.Revocation(r))
	}
	return orderOf(a.inner.Retire(inner))
}
