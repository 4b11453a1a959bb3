package access

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// Limits on what a ledger holds. Nothing is evicted to make room, but a revocation frees its peer's grant.
const (
	MaxGrants      = 10_000
	MaxRevocations = 50_000
)

// A Ledger holds the statements in force for one network: the authority's keys, the latest retirement,
// and each peer's revocation or else its newest grant. Ledgers that have seen the same statements, in any order,
// agree on who may come in.
type Ledger struct {
	network string

	mu          sync.RWMutex
	chain       *chain
	retirement  *entry // nil before the first
	byPeer      map[peer.ID]*entry
	revocations int
	journal     *journal
}

// An entry is a statement that a ledger has taken.
type entry struct {
	*statement
	generation int // the generation of the signer's key
	version    uint64
}

// NewLedger returns an empty ledger for the authority with the given first key. If that is empty, the ledger takes no
// statement until Adopt has found an authority.
func NewLedger(authority peer.ID, network string) *Ledger {
	return &Ledger{network: network, chain: newChain(authority), byPeer: map[peer.ID]*entry{}, journal: newJournal()}
}

// Authority returns the first key of the ledger's authority, which is empty if there is none yet.
func (l *Ledger) Authority() peer.ID {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.chain.first()
}

// Adopt finds the grant for a peer in a proof, makes that grant's authority the ledger's if it has none, and adds the
// proof. If the proof holds no grant for the peer, it changes nothing and returns Uninvited.
func (l *Ledger) Adopt(proof [][]byte, id peer.ID) error {
	for _, sealed := range proof {
		s, err := unseal(sealed)
		if err != nil {
			return err
		}
		if s.grant == nil || s.grant.Peer != id {
			continue
		}
		l.mu.Lock()
		if l.chain.first() == "" {
			l.chain = newChain(s.authority)
		}
		l.mu.Unlock()
		return l.Add(proof)
	}
	return Uninvited
}

// Add verifies and stores signed statements. It skips those that it must refuse, and returns the first refusal.
func (l *Ledger) Add(sealed [][]byte) (refusal error) {
	for _, data := range sealed {
		s, err := unseal(slices.Clone(data))
		if err == nil {
			err = l.add(s)
		}
		refusal = cmp.Or(refusal, err)
	}
	return refusal
}

func (l *Ledger) add(s *statement) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	generation, err := l.chain.generationOf(s)
	if err != nil {
		return err
	}
	e := &entry{statement: s, generation: generation}
	switch {
	case s.next != "":
		grew, err := l.chain.extend(s)
		if grew {
			l.journal.replace(nil, e)
		}
		return err
	case s.retirement:
		if l.retirement == nil || l.retirement.generation < generation {
			l.journal.replace(l.retirement, e)
			l.retirement = e
		}
		return nil
	case l.retired(e):
		return Retired // a retired key may have been stolen, so even a member cannot vouch for this
	case s.grant != nil && s.grant.Network != l.network:
		return Foreign
	}
	return l.addAboutPeer(e)
}

func (l *Ledger) addAboutPeer(e *entry) error {
	old := l.byPeer[e.subject()]
	switch {
	case old != nil && !e.outranks(old):
		return nil
	case old != nil && old.revocation != nil: // a later key repeats the revocation, so the count stays
	case e.revocation != nil && l.revocations == MaxRevocations:
		return fmt.Errorf("the network has %d revocations, which is the limit", MaxRevocations)
	case e.revocation != nil:
		l.revocations++
	case old == nil && len(l.byPeer)-l.revocations == MaxGrants:
		return Crowded
	}
	l.byPeer[e.subject()] = e
	l.journal.replace(old, e)
	return nil
}

// outranks reports whether e replaces old. A revocation beats any grant. Otherwise the later key wins, so that someone
// who has stolen an earlier key cannot override it.
func (e *entry) outranks(old *entry) bool {
	switch {
	case old.revocation != nil:
		return e.revocation != nil && e.generation > old.generation
	case e.revocation != nil:
		return true
	}
	return cmp.Or(
		cmp.Compare(e.generation, old.generation),
		cmp.Compare(e.grant.issued, old.grant.issued),
		cmp.Compare(e.grant.signed, old.grant.signed),
		cmp.Compare(e.hash, old.hash),
	) > 0
}

// retired reports whether an entry's signer has been retired. The caller holds l.mu.
func (l *Ledger) retired(e *entry) bool {
	return l.retirement != nil && e.generation < l.retirement.generation
}

// Judge returns a peer's rights at a given time, or else a Denial.
func (l *Ledger) Judge(id peer.ID, now time.Time) (Rights, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.judge(l.byPeer[id], now)
}

func (l *Ledger) judge(e *entry, now time.Time) (Rights, error) {
	switch {
	case e == nil:
		return Rights{}, Uninvited
	case e.revocation != nil:
		return Rights{}, Revoked
	case l.retired(e):
		return Rights{}, Retired
	case !now.Before(e.grant.Expires):
		return Rights{}, Expired
	}
	return e.grant.Rights, nil
}

// Excludes reports whether an order would end a peer's grant.
func (l *Ledger) Excludes(order Order, id peer.ID) bool {
	l.mu.RLock()
	keys, e := slices.Clone(l.chain.keys), l.byPeer[id]
	l.mu.RUnlock()
	return e != nil && slices.ContainsFunc(order, func(sealed []byte) bool {
		s, err := unseal(sealed)
		if err != nil || s.authority != keys[0] {
			return false
		}
		fromLaterKey := !slices.Contains(keys[:e.generation+1], s.signer)
		return s.revocation != nil && s.subject() == id || s.retirement && fromLaterKey
	})
}

// RevokedMembers returns the members that an order would revoke.
func (l *Ledger) RevokedMembers(order Order) (ids []peer.ID) {
	for _, sealed := range order {
		s, err := unseal(sealed)
		if err != nil || s.revocation == nil || s.authority != l.Authority() {
			continue
		}
		if grant, ok := l.Grant(s.subject(), time.Time{}); ok && grant.Role == Member {
			ids = append(ids, s.subject())
		}
	}
	return ids
}
