package access

import (
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/libp2p/go-libp2p/core/record"
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/access/accesspb"
)

// rawPayload lets the fuzzer have any bytes signed, which it could never get past the signature otherwise.
type rawPayload struct {
	payload
	bytes []byte
}

func (p rawPayload) MarshalRecord() ([]byte, error) { return p.bytes, nil }

// FuzzGrant reads its input as a signed statement, as the payload of one, as an invitation and as an authority key.
func FuzzGrant(f *testing.F) {
	check := func(err error) {
		if err != nil {
			f.Fatal(err)
		}
	}
	a, err := NewAuthority()
	check(err)
	stranger, err := NewAuthority()
	check(err)
	stranger, err = stranger.Successor()
	check(err)
	grant := Grant{Name: "a", Rights: Rights{Writer, []string{"c"}}, Network: "n", Expires: time.Now().Add(time.Hour)}
	invitation, err := stranger.Invite(grant, 20, []string{"/ip4/192.0.2.1"})
	check(err)
	revocation, err := stranger.Revoke(Revocation{Peer: invitation.Grant.Peer})
	check(err)
	for _, sealed := range append(revocation, invitation.Statements...) {
		envelope, err := record.UnmarshalEnvelope(sealed)
		check(err)
		f.Add(sealed)
		f.Add(envelope.RawPayload)
	}
	whole, err := proto.Marshal(&accesspb.Invitation{Statements: invitation.Statements})
	check(err)
	f.Add(whole)
	f.Add([]byte(invitation.Text()))

	f.Fuzz(func(t *testing.T, data []byte) {
		for _, file := range []string{string(data), invitationForm.encode(slices.Clone(data)), authorityForm.encode(slices.Clone(data))} {
			_, _ = ParseInvitation([]byte(file))
			_, _ = ParseAuthority([]byte(file))
		}
		ledger := NewLedger(a.Key(), "n")
		if err := ledger.Add([][]byte{data}); err == nil {
			t.Fatal("a ledger took a statement that its authority never signed")
		}

		// The second field repeats the first, and so makes it this authority's.
		own, _ := proto.Marshal(&accesspb.Statement{Authority: []byte(a.Key())})
		envelope, err := record.Seal(rawPayload{bytes: append(data[:len(data):len(data)], own...)}, a.key)
		if err != nil {
			t.Fatal(err)
		}
		sealed, _ := envelope.Marshal()
		_ = ledger.Add([][]byte{sealed})
		for _, g := range ledger.Grants(time.Now()) {
			_, undated := g.RenewBy().MarshalJSON()
			known := g.Role >= Reader && g.Role <= Member
			if !known || undated != nil || len(g.Collections) > MaxCollections || strings.ContainsFunc(g.Name, unicode.IsControl) {
				t.Fatalf("a ledger took %+v", g.Grant)
			}
		}
	})
}
