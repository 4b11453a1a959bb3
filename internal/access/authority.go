package access

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/access/accesspb"
)

// An Authority signs statements with one key, and knows the keys that came before.
type Authority struct {
	key   crypto.PrivKey
	chain *chain
}

// NewAuthority returns an authority with its first key.
func NewAuthority() (*Authority, error) {
	key, id, err := newKey()
	return &Authority{key, newChain(id)}, err
}

func newKey() (crypto.PrivKey, peer.ID, error) {
	key, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		return nil, "", err
	}
	id, err := peer.IDFromPrivateKey(key)
	return key, id, err
}

func parseKey(data []byte) (crypto.PrivKey, peer.ID, error) {
	key, err := crypto.UnmarshalPrivateKey(data)
	if err != nil {
		return nil, "", errAltered
	}
	id, err := peer.IDFromPrivateKey(key)
	return key, id, err
}

// ParseAuthority reads what Text wrote.
func ParseAuthority(file []byte) (*Authority, error) {
	var saved accesspb.AuthorityKey
	if err := authorityForm.read(file, &saved); err != nil {
		return nil, err
	}
	key, id, err := parseKey(saved.Key)
	if err != nil {
		return nil, err
	}
	first := id
	if len(saved.Successions) > 0 {
		oldest, err := unseal(saved.Successions[0])
		if err != nil {
			return nil, errAltered
		}
		first = oldest.authority
	}
	c, err := readChain(first, saved.Successions)
	if err != nil || c.last() != id {
		return nil, errAltered
	}
	return &Authority{key, c}, nil
}

// Text returns the key as one line, which is a secret.
func (a *Authority) Text() string {
	key, _ := crypto.MarshalPrivateKey(a.key) // cannot fail for a key that was generated or parsed
	return authorityForm.write(&accesspb.AuthorityKey{Key: key, Successions: a.chain.successions})
}

// Key returns the ID of the key.
func (a *Authority) Key() peer.ID { return a.chain.last() }

// Follows reports whether a key is the authority's present key or an earlier one.
func (a *Authority) Follows(key peer.ID) bool { return slices.Contains(a.chain.keys, key) }

// Successor returns the same authority with a new key. Nodes learn the new key from the first order that it signs.
func (a *Authority) Successor() (*Authority, error) {
	if len(a.chain.keys) == MaxKeys {
		return nil, fmt.Errorf("an authority can have %d keys, and this is its last", MaxKeys)
	}
	key, id, err := newKey()
	if err != nil {
		return nil, err
	}
	succession := &accesspb.Statement_Succession{Succession: &accesspb.Succession{Next: []byte(id)}}
	order, err := a.order(&accesspb.Statement{Body: succession})
	if err != nil {
		return nil, err
	}
	c, err := readChain(a.chain.first(), order)
	return &Authority{key, c}, err
}

// Invite signs a grant. If the grant names no peer, the invitation carries a new identity.
func (a *Authority) Invite(g Grant, symbols int, bootstrap []string) (*Invitation, error) {
	invitation := &Invitation{Authority: a.chain.first(), Symbols: symbols, Bootstrap: bootstrap}
	var err error
	if g.Peer == "" {
		if invitation.Identity, g.Peer, err = newKey(); err != nil {
			return nil, err
		}
	}
	g.Expires = g.Expires.Truncate(time.Second).UTC()
	g.issued = time.Now().UnixNano()
	g.signed = g.issued
	if err := g.check(); err != nil {
		return nil, err
	}
	invitation.Grant = g
	invitation.Statements, err = a.order(grantStatement(g))
	return invitation, err
}

func grantStatement(g Grant) *accesspb.Statement {
	return &accesspb.Statement{Body: &accesspb.Statement_Grant{Grant: g.proto()}}
}

// Renew signs the given grants again. They expire at the given time or, if that is zero, last as long as before. It
// accepts only grants that one of the authority's own keys has signed, so a node cannot slip in a forgery.
func (a *Authority) Renew(sealed [][]byte, expires time.Time) (Order, error) {
	var renewals []*accesspb.Statement
	for _, data := range sealed {
		s, err := unseal(data)
		if err != nil || s.grant == nil {
			return nil, errors.New("a grant to renew is damaged")
		}
		g := *s.grant
		if _, err := a.chain.generationOf(s); err != nil {
			return nil, fmt.Errorf("the grant of %q is from another authority, or from a later key of this one", g.Name)
		}
		now := time.Now()
		g.Expires = cmp.Or(expires, g.renewedAt(now))
		g.signed = max(now.UnixNano(), g.signed+1)
		if err := g.check(); err != nil {
			return nil, err
		}
		renewals = append(renewals, grantStatement(g))
	}
	return a.order(renewals...)
}

// Revoke signs a revocation.
func (a *Authority) Revoke(r Revocation) (Order, error) {
	statements, err := revocationStatements(r)
	if err != nil {
		return nil, err
	}
	return a.order(statements...)
}

func revocationStatements(revoked ...Revocation) (statements []*accesspb.Statement, _ error) {
	for _, r := range revoked {
		if err := checkSubject(r.Peer, r.Name); err != nil {
			return nil, err
		}
		revocation := &accesspb.Revocation{Peer: []byte(r.Peer), Name: r.Name}
		statements = append(statements, &accesspb.Statement{Body: &accesspb.Statement_Revocation{Revocation: revocation}})
	}
	return statements, nil
}

// Retire signs the end of all earlier keys. Their statements then stop spreading, so it signs the revocations again.
func (a *Authority) Retire(revoked []Revocation) (Order, error) {
	if len(a.chain.successions) == 0 {
		return nil, errors.New("this is the authority's first key, so there is no earlier one to retire")
	}
	statements, err := revocationStatements(revoked...)
	if err != nil {
		return nil, err
	}
	retirement := &accesspb.Statement{Body: &accesspb.Statement_Retirement{Retirement: &accesspb.Retirement{}}}
	return a.order(append(statements, retirement)...)
}

func (a *Authority) order(bodies ...*accesspb.Statement) (Order, error) {
	order := Order(slices.Clone(a.chain.successions))
	for _, body := range bodies {
		body.Authority = []byte(a.chain.first())
		sealed, err := seal(body, a.key)
		if err != nil {
			return nil, err
		}
		order = append(order, sealed)
	}
	return order, nil
}

// An Order is a list of signed statements, led by the successions that show their signer's authority.
type Order [][]byte

// Encode returns the order as one message.
func (o Order) Encode() []byte {
	encoded, _ := proto.Marshal(&accesspb.Order{Statements: o}) // cannot fail: no field is required
	return encoded
}

// DecodeOrder reads what Encode wrote. It checks no signature.
func DecodeOrder(encoded []byte) (Order, error) {
	var order accesspb.Order
	if proto.Unmarshal(encoded, &order) != nil || len(order.Statements) == 0 {
		return nil, errors.New("the order is damaged or empty")
	}
	return order.Statements, nil
}
