package protocol

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	mocknet "github.com/libp2p/go-libp2p/p2p/net/mock"
	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
)

func TestCallsOfEverySizeShareOneStreamALane(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		a, b := lab.peer(), lab.peer()
		sizes := []int{0, 100, smallFrame, smallFrame + 1, 300_000}
		var calls errgroup.Group
		for i := range 600 {
			from, to := a, b
			if i%2 == 0 {
				from, to = b, a
			}
			key := fmt.Appendf(make([]byte, sizes[i%5]), "%d", i)
			calls.Go(func() error { return from.ask(to.id, key, sizes[i/5%5], time.Minute) })
		}
		if err := calls.Wait(); err != nil {
			t.Fatal(err)
		}
		// Both sides opened streams at once, and with traffic they settle on one.
		for range bulkIdle + 2*surplusAfter {
			time.Sleep(tick)
			if err := errors.Join(a.ask(b.id, nil, 0, time.Second), b.ask(a.id, nil, 0, time.Second)); err != nil {
				t.Fatal(err)
			}
		}
		if here, there := a.streamsWith(b), b.streamsWith(a); here != 1 || there != 1 {
			t.Errorf("%d and %d streams are left, want the main one alone", here, there)
		}
	})
}

func TestIdleLinksVanishAndComeBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		a, b := lab.peer(), lab.peer()
		for range 2 {
			if err := a.ask(b.id, nil, 1<<20, time.Second); err != nil {
				t.Fatal(err)
			}
			time.Sleep((mainIdle + 2*forgetAfter) * tick)
			if n := len(a.allLinks()) + len(b.allLinks()); n != 0 {
				t.Fatalf("%d idle links are left", n)
			}
		}
	})
}

func TestMismatchShowsBothValues(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		ours := lab.peer()
		for _, c := range []struct {
			network string
			symbols int
			want    string
		}{
			{"other\x1b", 20, `"other\x1b" with 20 symbols, and this node in "test" with 20`},
			{"test", 8, `"test" with 8 symbols, and this node in "test" with 20`},
		} {
			theirs := newPeer(t, lab.host("10.0.0.2"), c.network, c.symbols)
			err := ours.Greet(t.Context(), peer.AddrInfo{ID: peer.ID(theirs.id)})
			if !errors.Is(err, ErrMismatch) || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want a mismatch with %s", err, c.want)
			}
			theirs.Send(ours.id, overlay.Message{Kind: overlay.Ping})
		}

		hello := goodHello()
		hello.Version = Version + 1
		future, answer := lab.raw(lab.host("10.0.0.3"), ours, hello)
		if answer.Version != Version {
			t.Errorf("a peer of another version was told version %d", answer.Version)
		}
		must(future.Write(encodeOverlay(&overlay.Message{Kind: overlay.Ping})))
		future.drain()
		settle()
		if got := ours.messages(); len(got) > 0 {
			t.Errorf("%d messages from other networks were delivered", len(got))
		}
	})
}

func TestBulkDoesNotHoldUpHeartbeats(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		lab.mock.SetLinkDefaults(mocknet.LinkOptions{Latency: 50 * time.Millisecond})
		a, b := lab.peer(), lab.peer()
		if err := a.ask(b.id, nil, 0, time.Minute); err != nil {
			t.Fatal(err)
		}
		var transfers errgroup.Group
		start := time.Now()
		for range 4 {
			transfers.Go(func() error { return a.ask(b.id, randomBytes(1<<20), 0, time.Minute) })
			transfers.Go(func() error { return b.ask(a.id, nil, 1<<20, time.Minute) })
		}
		time.Sleep(300 * time.Millisecond)
		a.Send(b.id, overlay.Message{Kind: overlay.Beat})
		settle()
		if len(b.messages()) != 1 {
			t.Error("the heartbeat is waiting behind the transfers")
		}
		if err := transfers.Wait(); err != nil || time.Since(start) < 800*time.Millisecond {
			t.Errorf("the transfers took %v, too little to prove anything, or failed: %v", time.Since(start), err)
		}
	})
}

func TestErrorsSayWhetherTheRequestWasSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		a, slow, gone := lab.peer(), lab.peer(), lab.peer()
		slow.handle = func(ctx context.Context, req *storepb.Request) *storepb.Response {
			<-ctx.Done() // which comes when the service closes
			return echo(ctx, req)
		}
		if err := a.ask(slow.id, nil, 0, time.Minute); !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, store.ErrNotSent) {
			t.Errorf("a slow peer gave %v", err)
		}
		if err := lab.mock.UnlinkPeers(peer.ID(a.id), peer.ID(gone.id)); err != nil {
			t.Fatal(err)
		}
		for name, err := range map[string]error{
			"an unreachable peer":  a.ask(gone.id, nil, 0, time.Minute),
			"a host without nodes": a.ask(overlay.ID(lab.host("10.0.0.9").ID()), nil, 0, time.Minute),
			"an oversized request": a.ask(slow.id, make([]byte, storepb.MaxMessage), 0, time.Minute),
		} {
			if !errors.Is(err, store.ErrNotSent) {
				t.Errorf("%s gave %v", name, err)
			}
		}
		settle()
		if !slices.Contains(a.unreachable, gone.id) || slices.Contains(a.unreachable, slow.id) {
			t.Errorf("the ring was told that %v are unreachable", a.unreachable)
		}
	})
}

func TestACallSearchesForAPeerThatItCannotDial(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		a, moved := lab.peer(), lab.peer()
		if err := lab.mock.UnlinkPeers(peer.ID(a.id), peer.ID(moved.id)); err != nil {
			t.Fatal(err)
		}
		a.lookup = func() {
			must(lab.mock.LinkPeers(peer.ID(a.id), peer.ID(moved.id)))
			_ = a.AddRecord(moved.Records(peer.ID(moved.id))[0])
		}
		if err := a.ask(moved.id, nil, 0, time.Second); err != nil {
			t.Error(err)
		}
	})
}

// Every handler here waits for a request of a lower depth to the other side, whose slots are just as full.
func TestBusyNodesThatCallEachOtherDoNotDeadlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		a, b := lab.peer(), lab.peer()
		var calls errgroup.Group
		for _, pair := range [][2]*testPeer{{a, b}, {b, a}} {
			self, other := pair[0], pair[1]
			self.handle = func(ctx context.Context, req *storepb.Request) *storepb.Response {
				if store.TraitsOf(req).Depth > 0 {
					time.Sleep(time.Millisecond)
					must(self.Call(ctx, other.id, &storepb.Request{Ping: new(storepb.Ping)}))
				}
				return echo(ctx, req)
			}
		}
		for range 3 * peerShare / requestFloor {
			calls.Go(func() error { return a.ask(b.id, nil, 0, time.Second) })
			calls.Go(func() error { return b.ask(a.id, nil, 0, time.Second) })
		}
		if err := calls.Wait(); err != nil {
			t.Error(err)
		}
	})
}

func TestRequestsWaitForTheStoreToOpen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		a, b := lab.peer(), lab.peer()
		b.store.Store(nil)
		if err := a.ask(b.id, nil, 0, time.Second); !errors.Is(err, store.ErrNotSent) {
			t.Errorf("a peer without a store gave %v", err)
		}
		time.AfterFunc(time.Second, func() { b.ServeStore(b) })
		if err := a.ask(b.id, nil, 0, 2*time.Second); err != nil {
			t.Error(err)
		}
	})
}

func TestCloseDuringTransfers(t *testing.T) {
	for _, closing := range []string{"caller", "handler"} {
		synctest.Test(t, func(t *testing.T) {
			lab := newLab(t)
			lab.mock.SetLinkDefaults(mocknet.LinkOptions{Latency: 20 * time.Millisecond})
			a, b := lab.peer(), lab.peer()
			var calls sync.WaitGroup
			for range 32 {
				calls.Go(func() {
					for a.ask(b.id, make([]byte, 1<<20), 1<<20, time.Hour) == nil {
					}
				})
			}
			time.Sleep(time.Second)
			start, victim := time.Now(), map[string]*testPeer{"caller": a, "handler": b}[closing]
			victim.Close()
			victim.Close()
			calls.Wait()
			if took := time.Since(start); took > 2*byeTimeout {
				t.Errorf("closing the %s ended the calls after %v", closing, took)
			}
		})
	}
}

func TestLastMessagesOutliveClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		lab.mock.SetLinkDefaults(mocknet.LinkOptions{Latency: 20 * time.Millisecond})
		a, b := lab.peer(), lab.peer()
		if err := a.ask(b.id, nil, 0, time.Minute); err != nil {
			t.Fatal(err)
		}
		a.Send(b.id, overlay.Message{Kind: overlay.Pong})
		a.Close()
		settle()
		if len(b.messages()) != 1 || len(b.unreachable) != 1 {
			t.Errorf("the peer got %d messages and %d notices", len(b.messages()), len(b.unreachable))
		}
		if err := a.ask(b.id, nil, 0, time.Minute); !errors.Is(err, store.ErrNotSent) {
			t.Errorf("a call after Close gave %v", err)
		}
	})
}
