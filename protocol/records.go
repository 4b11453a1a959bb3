package protocol

import (
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

// Advertise sets the addresses at which this node can be reached, and tells its peers if they changed.
func (s *Service) Advertise(addrs []ma.Multiaddr) {
	s.republish(s.book.advertise(slices.Clone(addrs)))
}

func (s *Service) republish(changed bool, err error) {
	if err != nil {
		log.Errorw("cannot sign this node's addresses", "err", err)
	} else if changed {
		s.broadcast(wirepb.Kind_PING) // a write of urgent frames starts with this node's new records
	}
}

// AddrsOf returns the addresses in the newest records of a peer, or of this node.
func (s *Service) AddrsOf(id peer.ID) []ma.Multiaddr { return s.book.get(id).addrs() }

// Records returns a peer's signed records, for saving.
func (s *Service) Records(id peer.ID) [][]byte {
	envelopes := s.book.get(id).envelopes
	return slices.DeleteFunc(envelopes[:], func(data []byte) bool { return data == nil })
}

// AddRecord verifies and stores a signed record, unless a newer record of that peer is known.
func (s *Service) AddRecord(envelope []byte) error {
	overfull, err := s.book.add(envelope)
	if overfull {
		s.trimBook()
	}
	return err
}

func (s *Service) trimBook() {
	keep := make(map[peer.ID]bool)
	for _, l := range s.allLinks() {
		keep[l.id] = l.mainStream() != nil
	}
	if wait.Over(s.serving) {
		for _, id := range s.ring.Remembered() {
			keep[peer.ID(id)] = true
		}
	}
	s.book.trim(keep)
	s.broadcast(wirepb.Kind_FORGET)
}

func (s *Service) receiveRecord(data []byte) error {
	var rec wirepb.Record
	if len(data) > 2*maxRecord || rec.UnmarshalVTUnsafe(data) != nil {
		return fmt.Errorf("%w: bad record", errMalformed)
	}
	if !s.book.lacks(peer.ID(rec.Peer), rec.Seq, rec.Envelope) {
		return nil
	}
	if err := s.AddRecord(rec.Envelope); err != nil {
		return fmt.Errorf("%w: %w", errMalformed, err)
	}
	return nil
}

// A recordSet identifies the records of one peer that were sent over a link.
type recordSet struct {
	id     peer.ID
	seq    uint64
	scopes uint8
}

var recordSetSeed = maphash.MakeSeed()

// appendRecords adds frames for the address records of id that the link's peer can use and has not been sent yet.
// Sending each record only once keeps idle traffic small. The caller holds l.mu.
func (l *link) appendRecords(batch []outgoing, id peer.ID) []outgoing {
	e := l.s.book.get(id)
	scopes := e.scopes(l.scope)
	if scopes == 0 || id == l.id {
		return batch
	}
	key := maphash.Comparable(recordSetSeed, recordSet{id, e.seq, scopes})
	if _, sent := l.sentRecords[key]; sent {
		return batch
	}
	if l.sentRecords == nil || len(l.sentRecords) >= maxSentRecords {
		l.sentRecords = make(map[uint64]struct{})
	}
	l.sentRecords[key] = struct{}{}
	for _, envelope := range e.envelopes[:l.scope+1] {
		if envelope != nil {
			rec := &wirepb.Record{Peer: []byte(id), Seq: e.seq, Envelope: envelope}
			batch = append(batch, outgoing{buf: encodeFrame(wirepb.Kind_RECORD, rec)})
		}
	}
	return batch
}
