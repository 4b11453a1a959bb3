package protocol

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/access/accesstest"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

func (l *lab) invited(a accesstest.Authority, role access.Role) *testPeer {
	h := l.host("10.0.0.1")
	return newGuardedPeer(l.t, h, accesstest.Network, 20, a.Gate(a.Grant(h.ID(), role).Statements))
}

func (p *testPeer) greet(other *testPeer) error { return p.Greet(p.ctx, other.info()) }

func (p *testPeer) meet(t *testing.T, others ...*testPeer) {
	t.Helper()
	for _, other := range others {
		if err := p.greet(other); err != nil {
			t.Fatal(err)
		}
	}
	synctest.Wait()
}

func (p *testPeer) learn(t *testing.T, order access.Order) {
	t.Helper()
	if err := p.gate.Ledger.Add(order); err != nil {
		t.Fatal(err)
	}
	synctest.Wait()
}

func wantLockout(t *testing.T, err error, byPeer bool, denial access.Denial) {
	t.Helper()
	if got, ok := errors.AsType[*Lockout](err); !ok || got.ByPeer != byPeer || got.Denial != denial {
		t.Errorf("got %v, want a lockout (by the peer: %v) because %v", err, byPeer, denial)
	}
}

func TestHandshakeChecksGrantsBothWays(t *testing.T) {
	for denial, outsider := range map[access.Denial]func(*lab, accesstest.Authority, *testPeer) *testPeer{
		access.Uninvited: func(l *lab, _ accesstest.Authority, _ *testPeer) *testPeer { return l.peer() },
		access.Foreign: func(l *lab, _ accesstest.Authority, _ *testPeer) *testPeer {
			return l.invited(accesstest.New(l.t), access.Member)
		},
		access.Expired: func(l *lab, a accesstest.Authority, member *testPeer) *testPeer {
			p := l.invited(a, access.Member)
			time.Sleep(time.Hour)
			_ = member.gate.Ledger.Add(a.Grant(member.host.ID(), access.Member).Statements)
			return p
		},
		access.Revoked: func(l *lab, a accesstest.Authority, member *testPeer) *testPeer {
			p := l.invited(a, access.Member)
			_ = member.gate.Ledger.Add(a.Revocation(p.host.ID()))
			return p
		},
		access.Retired: func(l *lab, a accesstest.Authority, member *testPeer) *testPeer {
			next := a.Next()
			orders := slices.Concat(next.Grant(member.host.ID(), access.Member).Statements, must(next.Retire(nil)))
			_ = member.gate.Ledger.Add(orders)
			return l.invited(a, access.Member)
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			l, a := newLab(t), accesstest.New(t)
			member := l.invited(a, access.Member)
			p := outsider(l, a, member)
			wantLockout(t, p.greet(member), true, denial)
			if err := member.greet(p); denial == access.Foreign {
				wantLockout(t, err, true, denial) // each is foreign to the other
			} else {
				wantLockout(t, err, false, denial)
			}
			p.Send(member.id, overlay.Message{Kind: overlay.Ping})
			time.Sleep(2 * tick)
			if len(member.messages())+len(p.AddrsOf(member.host.ID()))+member.streamsWith(p) > 0 {
				t.Errorf("something passed to or from a peer of which it is true that %v", denial)
			}
		})
	}
}

func TestAnotherPeersGrantIsOfNoUse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, a := newLab(t), accesstest.New(t)
		member, other, thief := l.invited(a, access.Member), l.invited(a, access.Member), l.host("10.0.0.9")
		must(thief.Network().DialPeer(t.Context(), member.host.ID()))
		hello := goodHello()
		hello.Proof = other.gate.Ledger.Proof(other.host.ID())
		raw, answer := l.raw(thief, member, hello)
		_ = raw.CloseWrite()
		if access.Denial(answer.Denial) != access.Uninvited || len(answer.Proof)+len(answer.Summary)+len(raw.drain()) > 0 {
			t.Errorf("the thief was told %v", answer)
		}
	})
}

// Every kind of message is tried, and one past the last, with each field that could give it a member's weight.
func TestClientsHaveNoSayInTheRing(t *testing.T) {
	asking := []overlay.Kind{overlay.Beat, overlay.Ping, overlay.Pong, overlay.Ask, overlay.Tell, overlay.Watch, overlay.Find}
	for _, role := range []access.Role{access.Reader, access.Writer, access.Member} {
		synctest.Test(t, func(t *testing.T) {
			l, a := newLab(t), accesstest.New(t)
			target, neighbour, sender := l.invited(a, access.Member), l.invited(a, access.Member), l.invited(a, role)
			target.meet(t, neighbour)
			sender.meet(t, target)
			arrives := func(from *testPeer, m overlay.Message) bool {
				before := len(target.messages())
				from.Send(target.id, m)
				synctest.Wait()
				return len(target.messages()) > before
			}
			if passed := arrives(sender, overlay.Message{Kind: overlay.Ping, To: "made up"}); passed != (role == access.Member) {
				t.Errorf("a %v's message to an unknown peer is taken: %v", role, passed)
			}
			for kind := overlay.Beat; kind <= overlay.Failed+1; kind++ {
				for _, m := range []overlay.Message{{}, {Member: true}, {Buried: true}} {
					m.Kind, m.Subject = kind, neighbour.id
					want := role == access.Member || slices.Contains(asking, kind) && !m.Member && !m.Buried
					toPassOn, passedOn, forged := m, m, m
					toPassOn.To, passedOn.From, forged.From = neighbour.id, sender.id, neighbour.id
					got := [...]bool{arrives(sender, m), arrives(sender, toPassOn), arrives(neighbour, passedOn), arrives(sender, forged)}
					if got != [...]bool{want, want, want, role == access.Member} {
						t.Errorf("%+v from a %v arrives directly, to pass on, passed on, and in another's name: %v", m, role, got)
					}
				}
			}
		})
	}
}

func TestClientsFramesChangeNothing(t *testing.T) {
	for _, role := range []access.Role{access.Reader, access.Writer, access.Member} {
		synctest.Test(t, func(t *testing.T) {
			l, a := newLab(t), accesstest.New(t)
			target, sender, third := l.invited(a, access.Member), l.invited(a, role), l.invited(a, access.Member)
			sender.SetNetworkID(sender.host.ID())
			sender.meet(t, target)
			record := &wirepb.Record{Peer: []byte(third.id), Seq: 1, Envelope: third.Records(third.host.ID())[0]}
			link := sender.link(target.host.ID())
			link.sendUrgent(outgoing{buf: encodeFrame(wirepb.Kind_RECORD, record)})
			link.sendUrgent(outgoing{buf: header{kind: wirepb.Kind_TWIN}.encodeProto(&wirepb.Twin{Later: true})})
			link.signal(wirepb.Kind_GIVE_UP, 0)
			sender.SetNetworkID(third.host.ID())
			synctest.Wait()

			seen := target.observed.sofar()
			_, isContact := target.Contact(sender.host.ID())
			for what, counted := range map[string]bool{
				"a record":           len(target.AddrsOf(third.host.ID())) > 0,
				"a twin":             len(seen.twins) > 0,
				"giving up":          seen.giveUps > 0,
				"a network identity": len(seen.offers) > 0,
				"being a contact":    isContact,
				"an answer":          target.ask(sender.id, []byte("k"), 1, time.Second) == nil,
			} {
				if counted != (role == access.Member) {
					t.Errorf("%s counts for a %v: %v", what, role, counted)
				}
			}
		})
	}
}

func TestRevocationSpreadsAndEndsLiveStreams(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, a := newLab(t), accesstest.New(t)
		var line []*testPeer
		for i := range 5 {
			line = append(line, l.invited(a, access.Member))
			line[i].meet(t, line[max(i-1, 0):i]...)
		}
		away, revoked := l.invited(a, access.Member), l.invited(a, access.Writer)
		revoked.meet(t, line[4], away)

		line[0].learn(t, a.Revocation(revoked.host.ID()))
		if line[4].streamsWith(revoked) > 0 || away.streamsWith(revoked) == 0 {
			t.Fatal("the revocation did not reach just the peers that are linked")
		}
		away.meet(t, line[2])
		if away.streamsWith(revoked) > 0 {
			t.Error("a peer that has met an informed one keeps its stream")
		}
		wantLockout(t, revoked.greet(away), true, access.Revoked)
		if _, own := revoked.gate.Rights(peer.ID(revoked.id)); !errors.Is(own, access.Revoked) {
			t.Errorf("the revoked peer has no proof, and judges itself by %v", own)
		}
	})
}

func TestExpiryEndsLiveStreamsAndARenewalComesWithTheNextCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, a := newLab(t), accesstest.New(t)
		client := l.invited(a, access.Reader)
		time.Sleep(time.Hour - time.Minute)
		member := l.invited(a, access.Member)
		client.meet(t, member)
		time.Sleep(time.Minute + tick)
		if synctest.Wait(); member.streamsWith(client) > 0 {
			t.Fatal("the stream outlived the grant")
		}
		old, _ := member.gate.Ledger.Grant(client.host.ID(), time.Now())
		member.learn(t, must(a.Next().Renew([][]byte{old.Sealed}, time.Now().Add(time.Hour))))
		client.meet(t, member)
		if role := client.gate.Role(client.host.ID()); role != access.Reader {
			t.Errorf("the client takes its role to be %v", role)
		}
	})
}

func TestLongLedgerArrivesWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, a := newLab(t), accesstest.New(t)
		informed, newcomer := l.invited(a, access.Member), l.invited(a, access.Member)
		const grants = 4 * statementPage / 200
		for range grants {
			informed.learn(t, a.Grant("", access.Reader).Statements)
		}
		if err := informed.Inform(t.Context(), newcomer.host.ID()); err != nil {
			t.Fatal(err)
		}
		if got := len(newcomer.gate.Ledger.Grants(time.Now())); got != grants+2 {
			t.Errorf("the newcomer has %d grants, want %d", got, grants+2)
		}
	})
}
