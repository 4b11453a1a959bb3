package protocol

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/record"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/overlay"
)

func addrs(texts ...string) (out []ma.Multiaddr) {
	for _, text := range texts {
		out = append(out, ma.StringCast(text))
	}
	return out
}

func newTestBook() *book {
	key, _, _ := crypto.GenerateEd25519Key(nil)
	return newBook(must(peer.IDFromPrivateKey(key)), key)
}

func seal(key crypto.PrivKey, id peer.ID, seq uint64, texts ...string) []byte {
	return must(must(record.Seal(&peer.PeerRecord{PeerID: id, Seq: seq, Addrs: addrs(texts...)}, key)).Marshal())
}

func wantAddrs(t *testing.T, got []ma.Multiaddr, want ...string) {
	t.Helper()
	if !slices.EqualFunc(got, addrs(want...), ma.Multiaddr.Equal) {
		t.Errorf("addresses are %v, want %v", got, want)
	}
}

func settle() {
	time.Sleep(100 * time.Millisecond)
	synctest.Wait()
}

func TestNewestRecordWins(t *testing.T) {
	b, subject := newTestBook(), newTestBook()
	must(b.add(seal(subject.key, subject.self, 5, "/ip4/10.0.0.5/tcp/1")))
	must(b.add(seal(subject.key, subject.self, 4, "/ip4/10.0.0.4/tcp/1")))
	must(b.add(seal(subject.key, subject.self, 5, "/ip4/127.0.0.1/tcp/1")))
	wantAddrs(t, b.get(subject.self).addrs(), "/ip4/10.0.0.5/tcp/1", "/ip4/127.0.0.1/tcp/1")

	must(b.add(seal(subject.key, subject.self, 6, "/ip4/10.0.0.6/tcp/1")))
	tampered := seal(subject.key, subject.self, 7, "/ip4/10.0.0.7/tcp/1")
	tampered[len(tampered)-1]++
	for _, forged := range [][]byte{tampered, seal(b.key, subject.self, 8, "/ip4/10.0.0.8/tcp/1")} {
		if _, err := b.add(forged); err == nil {
			t.Error("a forged record was accepted")
		}
	}
	wantAddrs(t, b.get(subject.self).addrs(), "/ip4/10.0.0.6/tcp/1")
}

func TestAddressesTravelOnlyAsFarAsTheyAreOfUse(t *testing.T) {
	const public, lan, loopback = "/ip4/192.0.0.70/tcp/1", "/ip4/10.0.0.1/tcp/1", "/ip4/127.0.0.1/tcp/1"
	for ip, want := range map[string][]string{
		"192.0.0.80": {public},
		"10.0.0.2":   {public, lan},
		"127.0.0.1":  {public, lan, loopback},
	} {
		synctest.Test(t, func(t *testing.T) {
			lab := newLab(t)
			subject, middle := newPeer(t, lab.host("127.0.0.1"), "test", 20), newPeer(t, lab.host("127.0.0.1"), "test", 20)
			far := newPeer(t, lab.host(ip), "test", 20)
			subject.Advertise(addrs(loopback, lan, public))
			subject.Send(middle.id, overlay.Message{Kind: overlay.Ping})
			settle()
			middle.Send(far.id, overlay.Message{Kind: overlay.Tell, Successors: []overlay.ID{subject.id}})
			settle()
			wantAddrs(t, far.AddrsOf(peer.ID(subject.id)), want...)
		})
	}
}

func TestARecordCrossesALinkOnceForEachEdition(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		subject, a, b := lab.peer(), lab.peer(), lab.peer()
		subject.Send(a.id, overlay.Message{Kind: overlay.Ping})
		settle()
		tell := func() uint64 {
			before := b.Traffic().FramesReceived
			a.Send(b.id, overlay.Message{Kind: overlay.Tell, Successors: []overlay.ID{subject.id}})
			settle()
			return b.Traffic().FramesReceived - before
		}
		tell()
		if frames := tell(); frames != 1 {
			t.Errorf("a repeated message took %d frames", frames)
		}
		subject.Advertise(addrs("/ip4/10.9.9.9/tcp/9"))
		settle()
		if frames := tell(); frames != 2 {
			t.Errorf("a message after a move took %d frames", frames)
		}
		wantAddrs(t, b.AddrsOf(peer.ID(subject.id)), "/ip4/10.9.9.9/tcp/9")
	})
}

func TestAFullBookIsTrimmedAndFilledAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		subject, a, b := lab.peer(), lab.peer(), lab.peer()
		subject.Send(a.id, overlay.Message{Kind: overlay.Ping})
		settle()
		tell := overlay.Message{Kind: overlay.Tell, Successors: []overlay.ID{subject.id}}
		a.Send(b.id, tell)
		settle()

		b.book.mu.Lock()
		delete(b.book.entries, peer.ID(subject.id))
		for i := range maxBook {
			b.book.entries[peer.ID(rune(i))] = noEntry
		}
		b.book.mu.Unlock()
		other := newTestBook()
		if err := b.AddRecord(seal(other.key, other.self, 1, "/ip4/10.0.0.1/tcp/1")); err != nil {
			t.Fatal(err)
		}
		if size := len(b.book.entries); size > maxBook/2 || len(b.AddrsOf(peer.ID(a.id))) == 0 {
			t.Errorf("the book has %d entries, and %v for a connected peer", size, b.AddrsOf(peer.ID(a.id)))
		}
		settle()
		a.Send(b.id, tell)
		settle()
		wantAddrs(t, b.AddrsOf(peer.ID(subject.id)), "/ip4/10.0.0.1/tcp/4711")
	})
}

func TestANodeWhoseClockWentBackStillReplacesItsRecord(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		a, b := lab.peer(), lab.peer()
		future := a.book.get(a.book.self).seq + uint64(time.Hour)
		if err := b.AddRecord(seal(a.book.key, a.book.self, future, "/ip4/10.6.6.6/tcp/6")); err != nil {
			t.Fatal(err)
		}
		a.Send(b.id, overlay.Message{Kind: overlay.Ping})
		settle()
		wantAddrs(t, b.AddrsOf(peer.ID(a.id)), "/ip4/10.0.0.1/tcp/4711")
	})
}
