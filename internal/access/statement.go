package access

import (
	"errors"
	"fmt"

	"github.com/cespare/xxhash/v2"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/record"
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/access/accesspb"
)

// MaxStatementSize bounds a signed statement, in bytes.
const MaxStatementSize = 5 << 10

// A payload is a statement as a libp2p envelope carries it.
type payload struct{ *accesspb.Statement }

func (payload) Domain() string                   { return "transnet-decree" }
func (payload) Codec() []byte                    { return []byte("/transnet/decree") }
func (p payload) MarshalRecord() ([]byte, error) { return proto.Marshal(p.Statement) }
func (p payload) UnmarshalRecord(b []byte) error { return proto.Unmarshal(b, p.Statement) }

// A statement is a decoded, signed statement. Its signature has been checked, but not yet that the signer is a key of
// the authority. Exactly one of grant, revocation, next and retirement is set.
type statement struct {
	sealed    []byte
	authority peer.ID
	signer    peer.ID
	hash      uint64 // of the signer and the payload, and so the same however the envelope is encoded

	grant      *Grant
	revocation *Revocation
	next       peer.ID
	retirement bool
}

func seal(body *accesspb.Statement, key crypto.PrivKey) ([]byte, error) {
	envelope, err := record.Seal(payload{body}, key)
	if err != nil {
		return nil, err
	}
	return envelope.Marshal()
}

// unseal verifies and decodes a signed statement. The result keeps a reference to sealed. Any error is Damaged.
func unseal(sealed []byte) (*statement, error) {
	s, err := decode(sealed)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", Damaged, err)
	}
	return s, nil
}

func decode(sealed []byte) (*statement, error) {
	if len(sealed) > MaxStatementSize {
		return nil, fmt.Errorf("a statement has %d bytes, and the limit is %d", len(sealed), MaxStatementSize)
	}
	body := payload{new(accesspb.Statement)}
	envelope, err := record.ConsumeTypedEnvelope(sealed, body)
	if err != nil {
		return nil, errors.New("a signature does not hold")
	}
	signer, err := peer.IDFromPublicKey(envelope.PublicKey)
	if err != nil {
		return nil, err
	}
	s := &statement{sealed: sealed, authority: peer.ID(body.Authority), signer: signer}
	s.hash = xxhash.Sum64String(string(signer) + string(envelope.RawPayload))
	switch b := body.Body.(type) {
	case *accesspb.Statement_Grant:
		s.grant, err = grantOf(b.Grant)
	case *accesspb.Statement_Revocation:
		s.revocation = &Revocation{peer.ID(b.Revocation.Peer), b.Revocation.Name}
		err = checkSubject(s.revocation.Peer, s.revocation.Name)
	case *accesspb.Statement_Succession:
		s.next = peer.ID(b.Succession.Next)
		err = checkSubject(s.next, "")
	case *accesspb.Statement_Retirement:
		s.retirement = true
	default:
		err = errors.New("a statement is of a kind that this version does not know")
	}
	return s, err
}

// subject returns the peer that a grant or a revocation is about, and is empty for a statement about keys.
func (s *statement) subject() peer.ID {
	switch {
	case s.grant != nil:
		return s.grant.Peer
	case s.revocation != nil:
		return s.revocation.Peer
	}
	return ""
}
