package protocol

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/record"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/addrscope"
)

// An entry is one version of a peer's addresses. Only the peer can take an address out of a signed record, so it signs
// one record for each scope, and a record is sent only to peers within its scope.
type entry struct {
	seq       uint64
	envelopes [addrscope.Count][]byte
}

// scopes returns a bit mask of the records that may be sent to a peer within the given scope.
func (e *entry) scopes(within addrscope.Scope) (bits uint8) {
	for scope := range within + 1 {
		if e.envelopes[scope] != nil {
			bits |= 1 << scope
		}
	}
	return bits
}

func (e *entry) addrs() []ma.Multiaddr {
	var addrs []ma.Multiaddr
	for _, data := range e.envelopes {
		if data == nil {
			continue
		}
		var rec peer.PeerRecord
		if envelope, err := record.UnmarshalEnvelope(data); err == nil && envelope.TypedRecord(&rec) == nil {
			addrs = append(addrs, rec.Addrs...)
		}
	}
	return addrs
}

// A book is the address book: the newest verified records of this node and its peers. Stored entries never change.
type book struct {
	self peer.ID
	key  crypto.PrivKey

	mu      sync.RWMutex
	entries map[peer.ID]*entry
	own     []ma.Multiaddr
}

var noEntry = new(entry)

func newBook(self peer.ID, key crypto.PrivKey) *book {
	return &book{self: self, key: key, entries: make(map[peer.ID]*entry)}
}

func (b *book) get(id peer.ID) *entry {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return b.find(id)
}

func (b *book) find(id peer.ID) *entry { return cmp.Or(b.entries[id], noEntry) }

// lacks reports whether a record with this sequence number and content may be new to the book.
func (b *book) lacks(id peer.ID, seq uint64, data []byte) bool {
	e := b.get(id)
	return id != b.self && (seq > e.seq || seq == e.seq && !slices.ContainsFunc(e.envelopes[:], func(have []byte) bool {
		return slices.Equal(have, data)
	}))
}

// add verifies a record and keeps it if it is the newest. It reports whether the book is now over its size.
func (b *book) add(data []byte) (overfull bool, err error) {
	if len(data) > maxRecord {
		return false, fmt.Errorf("a record of %d bytes", len(data))
	}
	var rec peer.PeerRecord
	envelope, err := record.ConsumeTypedEnvelope(data, &rec)
	if err != nil {
		return false, err
	}
	if !rec.PeerID.MatchesPublicKey(envelope.PublicKey) {
		return false, errors.New("a record signed by another than its subject")
	}
	scope := addrscope.Public
	for _, addr := range rec.Addrs {
		scope = max(scope, addrscope.Of(addr))
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	e := *b.find(rec.PeerID)
	if rec.PeerID == b.self || rec.Seq < e.seq {
		return false, nil
	}
	if rec.Seq > e.seq {
		e = entry{seq: rec.Seq}
	}
	e.envelopes[scope] = slices.Clone(data)
	b.entries[rec.PeerID] = &e
	return len(b.entries) > maxBook, nil
}

// trim cuts the book to half of its limit, but keeps this node and the given peers.
func (b *book) trim(keep map[peer.ID]bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for id := range b.entries {
		if len(b.entries) > maxBook/2 && id != b.self && !keep[id] {
			delete(b.entries, id)
		}
	}
}

// advertise signs this node's addresses, and reports whether they had changed.
func (b *book) advertise(addrs []ma.Multiaddr) (bool, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if slices.EqualFunc(addrs, b.own, ma.Multiaddr.Equal) {
		return false, nil
	}
	b.own = addrs
	return true, b.sign(b.find(b.self).seq)
}

// supersede signs this node's addresses again if seq, which a peer holds, is above the current sequence number. That
// happens after this node's clock was set back. It reports whether it signed.
func (b *book) supersede(seq uint64) (bool, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if seq <= b.find(b.self).seq || seq > math.MaxInt64 {
		return false, nil
	}
	return true, b.sign(seq)
}

func (b *book) sign(above uint64) error {
	var records [addrscope.Count]peer.PeerRecord
	var sizes [addrscope.Count]int
	for _, addr := range b.own {
		scope := addrscope.Of(addr)
		// The rest of the record is kept for the key and the signature, which are large with RSA.
		if sizes[scope] += len(addr.Bytes()) + 4; sizes[scope] <= maxRecord*2/5 {
			records[scope].Addrs = append(records[scope].Addrs, addr)
		}
	}
	e := &entry{seq: max(peer.TimestampSeq(), above+1)}
	for scope, rec := range records {
		if len(rec.Addrs) == 0 {
			continue
		}
		rec.PeerID, rec.Seq = b.self, e.seq
		envelope, err := record.Seal(&rec, b.key)
		if err != nil {
			return err
		}
		if e.envelopes[scope], err = envelope.Marshal(); err != nil {
			return err
		}
	}
	b.entries[b.self] = e
	return nil
}
