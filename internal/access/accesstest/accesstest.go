// Package accesstest gives tests of the lower packages an authority and gates.
package accesstest

import (
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/access"
)

// Network is the name in every grant.
const Network = "test"

// An Authority wraps an access.Authority, and fails its test on any error.
type Authority struct {
	*access.Authority
	t     testing.TB
	first peer.ID
}

// New returns an authority with its first key.
func New(t testing.TB) Authority {
	a, err := access.NewAuthority()
	check(t, err)
	return Authority{a, t, a.Key()}
}

// Next returns the authority with its next key.
func (a Authority) Next() Authority {
	next, err := a.Successor()
	check(a.t, err)
	return Authority{next, a.t, a.first}
}

// Grant invites a peer for an hour, or a new identity if the ID is empty.
func (a Authority) Grant(id peer.ID, role access.Role, collections ...string) *access.Invitation {
	rights := access.Rights{Role: role, Collections: collections}
	grant := access.Grant{Peer: id, Name: role.String(), Rights: rights, Network: Network, Expires: time.Now().Add(time.Hour)}
	invitation, err := a.Invite(grant, 20, nil)
	check(a.t, err)
	return invitation
}

// Revocation returns the order that revokes a peer.
func (a Authority) Revocation(id peer.ID) access.Order {
	order, err := a.Revoke(access.Revocation{Peer: id})
	check(a.t, err)
	return order
}

// Gate returns a gate that goes by the system's clock, and knows the given orders.
func (a Authority) Gate(orders ...access.Order) *access.Gate {
	ledger := access.NewLedger(a.first, Network)
	for _, order := range orders {
		check(a.t, ledger.Add(order))
	}
	return &access.Gate{Ledger: ledger, Clock: systemClock{}}
}

type systemClock struct{}

func (systemClock) Now() time.Time             { return time.Now() }
func (systemClock) Own() time.Time             { return time.Now() }
func (systemClock) Witness(peer.ID, time.Time) {}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
