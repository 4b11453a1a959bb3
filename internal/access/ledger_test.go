package access_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"pgregory.net/rapid"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/access/accesstest"
	"github.com/trans-net/transnet/internal/testenv"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func wantVerdict(t *testing.T, g *access.Gate, id peer.ID, want error) {
	t.Helper()
	if _, err := g.Rights(id); !errors.Is(err, want) {
		t.Errorf("the verdict is %v, want %v", err, want)
	}
}

// pour gives a ledger all that another's feed has for it.
func pour(from, to *access.Ledger, role access.Role) (count int) {
	for feed := from.Feed("", to.Summary()); feed.Pending(); {
		page := feed.Next(role, 500)
		_ = to.Add(page)
		count += len(page)
	}
	return count
}

// The reference reads the orders in the sequence in which they were signed. The ledgers get a shuffled half each.
func TestLedgersAgreeWithAPlainReadingInAnyOrder(t *testing.T) {
	first := accesstest.New(t)
	keys := []accesstest.Authority{first, first.Next()}
	keys = append(keys, keys[1].Next())
	var ids []peer.ID
	for range 4 {
		ids = append(ids, first.Grant("", access.Reader).Grant.Peer)
	}
	rapid.Check(t, func(t *rapid.T) {
		type latest struct {
			key     int
			role    access.Role
			revoked bool
		}
		reference, retiredBelow := map[peer.ID]latest{}, 0
		var orders []access.Order
		var revoked []access.Revocation
		for range rapid.IntRange(0, 12).Draw(t, "orders") {
			key, id := rapid.IntRange(retiredBelow, 2).Draw(t, "key"), rapid.SampledFrom(ids).Draw(t, "peer")
			switch role, known := access.Role(rapid.IntRange(0, 4).Draw(t, "role")), reference[id]; {
			case role == 0:
				orders = append(orders, keys[key].Revocation(id))
				reference[id], revoked = latest{revoked: true}, append(revoked, access.Revocation{Peer: id})
			case role <= access.Member:
				orders = append(orders, keys[key].Grant(id, role).Statements)
				if !known.revoked && key >= known.key {
					reference[id] = latest{key: key, role: role}
				}
			case key > 0:
				orders = append(orders, must(keys[key].Retire(revoked)))
				retiredBelow = max(retiredBelow, key)
			}
		}
		orders = rapid.Permutation(orders).Draw(t, "arrival")
		a, b := first.Gate(), first.Gate()
		for i, order := range orders {
			_ = []*access.Gate{a, b}[i%2].Ledger.Add(order) // one that comes after its key's retirement is refused
		}
		pour(a.Ledger, b.Ledger, access.Member)
		pour(b.Ledger, a.Ledger, access.Member)
		saved, _ := a.Ledger.All()
		restarted := first.Gate(saved)

		for _, id := range ids {
			want, wantErr := reference[id], error(nil)
			switch {
			case want.revoked:
				wantErr = access.Revoked
			case want.role == 0:
				wantErr = access.Uninvited
			case want.key < retiredBelow:
				want.role, wantErr = 0, access.ErrDenied // as retired, or by a ledger that never took it
			}
			for _, g := range []*access.Gate{a, b, restarted} {
				if rights, err := g.Rights(id); rights.Role != want.role || !errors.Is(err, wantErr) {
					t.Fatalf("got %v, %v; want %v, %v", rights.Role, err, want.role, wantErr)
				}
			}
		}
		if again := pour(b.Ledger, restarted.Ledger, access.Member); again > 0 && retiredBelow == 0 {
			t.Fatalf("ledgers that agree exchanged %d statements", again)
		}
	})
}

func TestStolenKeyIsUselessOnceRetired(t *testing.T) {
	stolen := accesstest.New(t)
	next := stolen.Next()
	member, gone := next.Grant("", access.Member), stolen.Grant("", access.Member)
	g := stolen.Gate(stolen.Revocation(gone.Grant.Peer), member.Statements, must(next.Retire(nil)))

	newcomer, rival := stolen.Grant("", access.Member), stolen.Next()
	heir := rival.Grant("", access.Member)
	for _, attempt := range []struct {
		order access.Order
		want  access.Denial
	}{
		{newcomer.Statements, access.Retired},
		{stolen.Revocation(member.Grant.Peer), access.Retired},
		{stolen.Grant(member.Grant.Peer, access.Reader).Statements, access.Retired},
		{heir.Statements, access.Foreign},
		{must(rival.Next().Retire(nil)), access.Foreign},
	} {
		if err := g.Ledger.Add(attempt.order); !errors.Is(err, attempt.want) {
			t.Errorf("got %v, want %v", err, attempt.want)
		}
	}
	if g.Role(member.Grant.Peer) != access.Member || g.Role(newcomer.Grant.Peer)+g.Role(heir.Grant.Peer) != 0 {
		t.Error("the stolen key changed who is a member")
	}
	if err := g.Ledger.Add(next.Grant(gone.Grant.Peer, access.Member).Statements); err != nil {
		t.Fatal(err)
	}
	wantVerdict(t, g, gone.Grant.Peer, access.Revoked)
}

func TestNodeThatWasFooledByAStolenKeyFoolsNoOther(t *testing.T) {
	stolen := accesstest.New(t)
	next := stolen.Next()
	member := next.Grant("", access.Member)
	informed := stolen.Gate(member.Statements, must(next.Retire(nil)))
	pour(stolen.Gate(stolen.Revocation(member.Grant.Peer)).Ledger, informed.Ledger, access.Member)
	wantVerdict(t, informed, member.Grant.Peer, nil)
}

func TestRenewalKeepsTheLifeAndYieldsToNewTerms(t *testing.T) {
	a := accesstest.New(t)
	writer := a.Grant("", access.Writer)
	id := writer.Grant.Peer
	demotion, renewal := a.Grant(id, access.Reader), must(a.Renew(writer.Statements, time.Time{}))
	if role := a.Gate(renewal, demotion.Statements).Role(id); role != access.Reader {
		t.Errorf("a renewal of its old terms left a demoted peer a %v", role)
	}
	if renewed, _ := a.Gate(renewal).Ledger.Grant(id, time.Now()); renewed.Expires.Sub(writer.Grant.Expires).Abs() > time.Minute {
		t.Errorf("a grant until %v was at once renewed until %v", writer.Grant.Expires, renewed.Expires)
	}
}

func TestGrantHoldsInOneNetworkOnly(t *testing.T) {
	a := accesstest.New(t)
	invitation := a.Grant("", access.Member)
	elsewhere := access.NewLedger(a.Key(), "elsewhere")
	if err := elsewhere.Add(invitation.Statements); !errors.Is(err, access.Foreign) {
		t.Errorf("another network of the same authority said %v", err)
	}
	if _, err := accesstest.New(t).Renew(invitation.Statements, time.Now()); err == nil {
		t.Error("an authority renewed a grant that it never signed")
	}
}

func TestClientsAreNotToldOfEachOther(t *testing.T) {
	a := accesstest.New(t)
	member, reader, gone := a.Grant("", access.Member), a.Grant("", access.Reader), a.Grant("", access.Writer)
	from, to := a.Gate(member.Statements, reader.Statements, a.Revocation(gone.Grant.Peer)), a.Gate()
	pour(from.Ledger, to.Ledger, access.Writer)
	wantVerdict(t, to, member.Grant.Peer, nil)
	wantVerdict(t, to, gone.Grant.Peer, access.Revoked)
	wantVerdict(t, to, reader.Grant.Peer, access.Uninvited)
}

func TestFullLedgerRefusesAGrantAndEvictsNothing(t *testing.T) {
	testenv.SkipUnlessLong(t)
	a := accesstest.New(t)
	oldest := a.Grant("", access.Reader)
	g := a.Gate(oldest.Statements)
	for range access.MaxGrants - 1 {
		_ = g.Ledger.Add(a.Grant("", access.Reader).Statements)
	}
	late := a.Grant("", access.Reader)
	if denial := g.Admit(late.Grant.Peer, late.Statements, time.Now()); denial != access.Crowded {
		t.Errorf("one grant too many got %v", denial)
	}
	wantVerdict(t, g, oldest.Grant.Peer, nil)
	if denial := g.Admit(late.Grant.Peer, slices.Concat(a.Revocation(oldest.Grant.Peer), late.Statements), time.Now()); denial != 0 {
		t.Errorf("after a revocation it got %v", denial)
	}
}

func TestTheLargestProofIsWithinItsLimits(t *testing.T) {
	a := accesstest.New(t)
	for range access.MaxKeys - 1 {
		a = a.Next()
	}
	if _, err := a.Successor(); err == nil {
		t.Error("an authority went past its last key")
	}
	names := slices.Repeat([]string{strings.Repeat("x", 128)}, access.MaxCollections)
	one, two := a.Grant("", access.Reader, names...), a.Grant("", access.Writer, names...)
	proof := a.Gate(one.Statements, two.Statements, must(a.Retire(nil))).Ledger.Proof(one.Grant.Peer, two.Grant.Peer)
	const roomInHello = 22 << 10
	if denial := a.Gate().Admit(one.Grant.Peer, proof, time.Now()); denial != 0 || len(slices.Concat(proof...)) > roomInHello {
		t.Errorf("a proof of %d bytes got %v", len(slices.Concat(proof...)), denial)
	}
}
