package protocol

import (
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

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
		s.broadcast(wirepb.Kind_PING) // every write starts with this node's records, if they are news
	}
}

// AddrsOf returns the addresses in the newest records of a peer, or of this node.
func (s *Service) AddrsOf(id peer.ID) []ma.Multiaddr { return s.book.get(id).addrs() }

// Records returns a peer's signed records, for saving.
func (s *Service) Records(id peer.ID) [][]byte {
	envelopes := s.book.get(id).envelopes
	return slices.DeleteFunc(envelopes[:], func(data []byte) bool { return data == nil })
}

// Addrs returns the addresses in a peer's records.
func (s *Service) Addrs(id peer.ID) []ma.Multiaddr { return s.book.get(id).addrs() }

// AddRecord takes a signed record, unless a newer one of that peer is known.
func (s *Service) AddRecord(envelope []byte) error {
	overfull, err := s.book.add(envelope)
	if overfull {
		s.trimBook()
	}
	return err
}

func (s *Service) trimBook() {
	spared := make(map[peer.ID]bool)
	for _, l := range s.allLinks() {
		spared[l.id] = l.mainStream() != nil
	}
	select {
	case <-s.serving:
		for _, id := range s.ring.Remembered() {
			spared[peer.ID(id)] = true
		}
	default:
	}
	s.book.trim(spared)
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

// An edition identifies the records of one peer that were sent over a link.
type edition struct {
	id     peer.ID
	seq    uint64
	scopes uint8
}

var editionSeed = maphash.MakeSeed()

// tell adds frames for those records of a peer that the far end can use and has not had yet.
// That a record crosses a link only once is what keeps idle traffic small. The caller holds l.mu.
func (l *link) tell(batch []outgoing, id peer.ID) []outgoing {
	e := l.s.book.get(id)
	scopes := e.scopes(l.scope)
	if scopes == 0 || id == l.id {
		return batch
	}
	key := maphash.Comparable(editionSeed, edition{id, e.seq, scopes})
	if _, told := l.told[key]; told {
		return batch
	}
	if l.told == nil || len(l.told) >= maxTold {
		l.told = make(map[uint64]struct{})
	}
	l.told[key] = struct{}{}
	for _, envelope := range e.envelopes[:l.scope+1] {
		if envelope != nil {
			rec := &wirepb.Record{Peer: []byte(id), Seq: e.seq, Envelope: envelope}
			batch = append(batch, outgoing{buf: encodeFrame(wirepb.Kind_RECORD, rec)})
		}
	}
	return batch
}
