package access

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"
)

// A summary has a digest for each bucket of statements. The last clientBuckets buckets are reserved for clients'
// grants, since only members are sent all of those.
const (
	summarySize   = 32
	clientBuckets = 8
)

// A journal keeps a ledger's entries in order of arrival, so each comes after the succession that names its signer.
type journal struct {
	entries []*entry
	version atomic.Uint64 // the newest entry's; read without the lock before every write to a peer
	summary [summarySize]uint64
	changed chan struct{}
}

func newJournal() *journal { return &journal{changed: make(chan struct{})} }

// replace adds an entry in the place of an old one, which may be nil.
func (j *journal) replace(old, e *entry) {
	if old != nil {
		i := j.after(old.version - 1)
		j.entries = slices.Delete(j.entries, i, i+1)
		j.summary[old.bucket()] -= old.digest()
	}
	e.version = j.version.Add(1)
	j.entries = append(j.entries, e)
	j.summary[e.bucket()] += e.digest()
	close(j.changed)
	j.changed = make(chan struct{})
}

// after returns the index of the first entry with a later version.
func (j *journal) after(version uint64) int {
	i, _ := slices.BinarySearchFunc(j.entries, version+1, func(e *entry, v uint64) int {
		return cmp.Compare(e.version, v)
	})
	return i
}

func (e *entry) forClient() bool { return e.grant != nil && e.grant.Role != Member }

func (e *entry) bucket() uint64 {
	hash := xxhash.Sum64String(string(e.subject()))
	if e.forClient() {
		return summarySize - 1 - hash%clientBuckets
	}
	return hash % (summarySize - clientBuckets)
}

// digest is the same for all revocations of one peer by one key, because a ledger keeps only the first of them.
func (e *entry) digest() uint64 {
	if e.revocation != nil {
		return xxhash.Sum64String(string(e.revocation.Peer + e.signer))
	}
	return e.hash
}

// Changed returns a channel that is closed at the ledger's next change.
func (l *Ledger) Changed() <-chan struct{} {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.journal.changed
}

// Summary returns digests by which another ledger can tell what this one may lack.
func (l *Ledger) Summary() []uint64 {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return slices.Clone(l.journal.summary[:])
}

// All returns every statement, in an order that Add can read back, and a version that rises with each change.
func (l *Ledger) All() (all [][]byte, version uint64) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, e := range l.journal.entries {
		all = append(all, e.sealed)
	}
	return all, l.journal.version.Load()
}

// MaxProof is the most statements that Proof returns for two peers.
const MaxProof = MaxKeys + 2

// Proof returns the statements that it takes to judge some peers.
func (l *Ledger) Proof(ids ...peer.ID) [][]byte {
	l.mu.RLock()
	defer l.mu.RUnlock()
	proof := slices.Clone(l.chain.successions)
	for _, id := range ids {
		if e := l.byPeer[id]; e != nil {
			proof = append(proof, e.sealed)
		}
	}
	if l.retirement != nil {
		proof = append(proof, l.retirement.sealed) // last, since Add refuses a retired key's statements after it
	}
	return proof
}

// A Feed gives one peer the statements that it may lack, and then each new one. It is not safe for concurrent use.
type Feed struct {
	ledger *Ledger
	to     peer.ID
	told   uint64 // the journal version up to which nothing is left to send

	opened uint64            // the version at which the summaries were compared
	agreed [summarySize]bool // the buckets that were equal then
}

// Feed returns the feed for a peer whose ledger has the given summary.
func (l *Ledger) Feed(to peer.ID, theirs []uint64) *Feed {
	l.mu.RLock()
	defer l.mu.RUnlock()
	f := &Feed{ledger: l, to: to, opened: l.journal.version.Load()}
	for i := range min(len(theirs), summarySize) {
		f.agreed[i] = theirs[i] == l.journal.summary[i]
	}
	return f
}

// Pending reports whether Next has anything left to look at.
func (f *Feed) Pending() bool { return f.told < f.ledger.journal.version.Load() }

// Next returns the next statements for a peer that has the given role. It stops once they add up to size bytes.
func (f *Feed) Next(role Role, size int) (page [][]byte) {
	f.ledger.mu.RLock()
	defer f.ledger.mu.RUnlock()
	j := f.ledger.journal
	for _, e := range j.entries[j.after(f.told):] {
		if size <= 0 {
			break
		}
		f.told = e.version
		known := e.version <= f.opened && f.agreed[e.bucket()]
		private := e.forClient() && role != Member && e.subject() != f.to
		if !known && !private {
			page = append(page, e.sealed)
			size -= len(e.sealed)
		}
	}
	return page
}
