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

// Never is the expiry time of a grant that does not end. It is the default for a member.
var Never = access.Never

// nameLength is how many characters of its peer ID serve as the name of a peer that is admitted without one.
const nameLength = 8

// An Authority holds the key that signs the grants of an invited network, and so decides who may take part. The founder
// keeps it by default, but it also works without any node.
type Authority struct {
	inner *access.Authority
	// These are the defaults for Terms, if the key came from a data directory.
	network string
	symbols int
}

// NewAuthority returns an authority with a new key.
func NewAuthority() (*Authority, error) { return authorityOf(access.NewAuthority()) }

// ParseAuthority reads the output of [Authority.Text].
func ParseAuthority(file []byte) (*Authority, error) { return authorityOf(access.ParseAuthority(file)) }

func authorityOf(inner *access.Authority, err error) (*Authority, error) {
	if err != nil {
		return nil, fmt.Errorf("%w: authority key: %w", ErrInvalid, err)
	}
	return &Authority{inner: inner}, nil
}

// Text returns the key as one line, which is a secret.
func (a *Authority) Text() string { return a.inner.Text() }

// String identifies the key without revealing the secret.
func (a *Authority) String() string { return "authority key " + a.Key().String() }

// Key returns the ID of the key.
func (a *Authority) Key() peer.ID { return a.inner.Key() }

// Follows reports whether key is the authority's present key or one of its predecessors.
func (a *Authority) Follows(key peer.ID) bool { return a.inner.Follows(key) }

// Successor returns the same authority with a new key. A network learns the new key from the first thing that it signs,
// and then refuses any other successor. Both keys work until the new key's Retire order is published.
func (a *Authority) Successor() (*Authority, error) {
	next, err := authorityOf(a.inner.Successor())
	if err == nil {
		next.network, next.symbols = a.network, a.symbols
	}
	return next, err
}

// Terms describe an invitation. Only the name is required.
type Terms struct {
	Name        string
	Role        Role      // RoleMember if empty
	Collections []string  // limits a writer or a reader to these; empty means all
	Expires     time.Time // zero means Never for a member, and DefaultGrantLife from now for others
	// Peer is an existing identity to give the grant to. If it is empty, the invitation contains a new identity.
	Peer peer.ID

	// These are as in a Config.
	Bootstrap []string
	Network   string
	Symbols   int
}

// Invite signs a grant, and returns it in an invitation. It replaces the peer's earlier grant on nodes that see it.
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

// An Order is a signed decision of an Authority, which [Node.Publish] puts into force. It holds no secret.
type Order []byte

func orderOf(statements access.Order, err error) (Order, error) {
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return statements.Encode(), nil
}

// Admit signs a grant for a waiting peer. If the terms have no name, the peer is named after the end of its ID.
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

// Revoke signs a revocation, which cannot be undone.
func (a *Authority) Revoke(r Revocation) (Order, error) {
	return orderOf(a.inner.Revoke(access.Revocation(r)))
}

// Renew signs grants again with this key. They expire at the given time or, if that is zero, each lasts as long as it
// did before. Get the grants from [Node.Grants] on a member.
func (a *Authority) Renew(expires time.Time, grants ...Grant) (Order, error) {
	return orderOf(a.inner.Renew(convert(grants, func(g Grant) []byte { return g.Signed }), expires))
}

// Retire signs an order that ends this key's predecessors, and every grant not renewed since. Pass it
// Status().Access.Revoked: it signs those revocations again, so that nodes that join later learn of them too.
func (a *Authority) Retire(revoked []Revocation) (Order, error) {
	inner := convert(revoked, func(r Revocation) access.Revocation { return access.Revocation(r) })
	return orderOf(a.inner.Retire(inner))
}
