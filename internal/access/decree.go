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

// MaxDecreeSize bounds a signed decree, in bytes.
const MaxDecreeSize = 5 << 10

// A payload is a decree as a libp2p envelope carries it.
type payload struct{ *accesspb.Decree }

func (payload) Domain() string                   { return "transnet-decree" }
func (payload) Codec() []byte                    { return []byte("/transnet/decree") }
func (p payload) MarshalRecord() ([]byte, error) { return proto.Marshal(p.Decree) }
func (p payload) UnmarshalRecord(b []byte) error { return proto.Unmarshal(b, p.Decree) }

// A decree is a statement whose signature has been checked, though not yet whether its signer has any authority.
// One of grant, revocation, next and retirement is set.
type decree struct {
	sealed    []byte
	authority peer.ID
	signer    peer.ID
	hash      uint64 // of the signer and the payload, and so the same however the envelope is encoded

	grant      *Grant
	revocation *Revocation
	next       peer.ID
	retirement bool
}

func seal(body *accesspb.Decree, key crypto.PrivKey) ([]byte, error) {
	envelope, err := record.Seal(payload{body}, key)
	if err != nil {
		return nil, err
	}
	return envelope.Marshal()
}

// unseal checks and decodes a signed decree, which it keeps. Its error is Damaged.
func unseal(sealed []byte) (*decree, error) {
	d, err := decode(sealed)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", Damaged, err)
	}
	return d, nil
}

func decode(sealed []byte) (*decree, error) {
	if len(sealed) > MaxDecreeSize {
		return nil, fmt.Errorf("a decree has %d bytes, and the limit is %d", len(sealed), MaxDecreeSize)
	}
	body := payload{new(accesspb.Decree)}
	envelope, err := record.ConsumeTypedEnvelope(sealed, body)
	if err != nil {
		return nil, errors.New("a signature does not hold")
	}
	signer, err := peer.IDFromPublicKey(envelope.PublicKey)
	if err != nil {
		return nil, err
	}
	d := &decree{sealed: sealed, authority: peer.ID(body.Authority), signer: signer}
	d.hash = xxhash.Sum64String(string(signer) + string(envelope.RawPayload))
	switch b := body.Body.(type) {
	case *accesspb.Decree_Grant:
		d.grant, err = grantOf(b.Grant)
	case *accesspb.Decree_Revocation:
		d.revocation = &Revocation{peer.ID(b.Revocation.Peer), b.Revocation.Name}
		err = checkSubject(d.revocation.Peer, d.revocation.Name)
	case *accesspb.Decree_Succession:
		d.next = peer.ID(b.Succession.Next)
		err = checkSubject(d.next, "")
	case *accesspb.Decree_Retirement:
		d.retirement = true
	default:
		err = errors.New("a decree is of a kind that this version does not know")
	}
	return d, err
}

// subject returns the peer that a grant or a revocation is about, and is empty for a decree about keys.
func (d *decree) subject() peer.ID {
	switch {
	case d.grant != nil:
		return d.grant.Peer
	case d.revocation != nil:
		return d.revocation.Peer
	}
	return ""
}
