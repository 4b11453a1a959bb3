package access

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// A Listing is a grant as a ledger holds it.
type Listing struct {
	Grant
	Key    peer.ID // the authority key that signed the grant
	Sealed []byte
	Denial error // why the grant is not valid, or nil
}

// Keys returns the authority's keys, oldest first, and how many of them are retired.
func (l *Ledger) Keys() (keys []peer.ID, retired int) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.retirement != nil {
		retired = l.retirement.generation
	}
	return slices.Clone(l.chain.keys), retired
}

// Name returns the name that the authority gave a peer, which is empty if it is unknown.
func (l *Ledger) Name(id peer.ID) string {
	l.mu.RLock()
	defer l.mu.RUnlock()
	switch e := l.byPeer[id]; {
	case e == nil:
		return ""
	case e.revocation != nil:
		return e.revocation.Name
	default:
		return e.grant.Name
	}
}

// Grant returns a peer's newest grant, if it has one and has not been revoked.
func (l *Ledger) Grant(id peer.ID, now time.Time) (Listing, bool) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	e := l.byPeer[id]
	if e == nil || e.grant == nil {
		return Listing{}, false
	}
	return l.listing(e, now), true
}

// Grants returns the newest grant of each peer that has not been revoked, sorted by name.
func (l *Ledger) Grants(now time.Time) (all []Listing) {
	l.mu.RLock()
	for _, e := range l.byPeer {
		if e.grant != nil {
			all = append(all, l.listing(e, now))
		}
	}
	l.mu.RUnlock()
	slices.SortFunc(all, func(a, b Listing) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Peer, b.Peer))
	})
	return all
}

func (l *Ledger) listing(e *entry, now time.Time) Listing {
	_, denial := l.judge(e, now)
	listing := Listing{Grant: *e.grant, Key: e.signer, Sealed: e.sealed, Denial: denial}
	listing.Collections = slices.Clone(listing.Collections)
	return listing
}

// Revocations returns all revocations, in the order in which this ledger heard of them.
func (l *Ledger) Revocations() (all []Revocation) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, e := range l.journal.entries {
		if e.revocation != nil {
			all = append(all, *e.revocation)
		}
	}
	return all
}
