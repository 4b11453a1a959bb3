package router

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/ipfs/go-cid"
	record "github.com/libp2p/go-libp2p-record"
	"github.com/libp2p/go-libp2p/core/peer"
	corerecord "github.com/libp2p/go-libp2p/core/record"
	"github.com/libp2p/go-libp2p/core/routing"
	"github.com/libp2p/go-libp2p/core/test"
	ma "github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"

	"github.com/trans-net/transnet/internal/routerdata"
	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// greatest accepts numbers, and prefers the greater.
type greatest struct{}

func (greatest) Validate(_ string, value []byte) error {
	_, err := strconv.Atoi(string(value))
	return err
}

func (greatest) Select(_ string, values [][]byte) (int, error) {
	var numbers []int
	for _, value := range values {
		numbers = append(numbers, must(strconv.Atoi(string(value))))
	}
	return slices.Index(numbers, slices.Max(numbers)), nil
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func startRouters(t *testing.T, count int) (routers []*Router) {
	nw := must(testnet.Start(t.Context(), testnet.Options{Nodes: count, InMemory: true}))
	t.Cleanup(func() { nw.Close() })
	for _, n := range nw.Nodes {
		r := New(n, greatest{})
		t.Cleanup(func() { r.Close() })
		routers = append(routers, r)
	}
	return routers
}

func TestTheValidatorChoosesAmongValues(t *testing.T) {
	ctx, routers := t.Context(), startRouters(t, 4)
	r := routers[0]
	if _, err := r.GetValue(ctx, "k"); err != routing.ErrNotFound { //nolint:errorlint // callers compare so
		t.Errorf("a miss is %v", err)
	}
	if value, open := <-must(r.SearchValue(ctx, "k")); open {
		t.Errorf("a search for nothing found %q", value)
	}
	if err := r.PutValue(ctx, "k", []byte("words")); err == nil {
		t.Error("an invalid value was taken")
	}

	var writers sync.WaitGroup
	for i := range 20 {
		writers.Go(func() {
			err := routers[i%4].PutValue(ctx, "k", []byte(strconv.Itoa(i/2)))
			if _, beaten := errors.AsType[*record.ErrBetterRecord](err); err != nil && !beaten {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	// As a stranger could write them, or the other side of a partition.
	for _, late := range []string{"3", "junk"} {
		must(r.node.Put(ctx, routerdata.Values, newValueKey("k", r.node.ID()), []byte(late)))
	}
	if value := must(r.GetValue(ctx, "k")); string(value) != "9" {
		t.Errorf("the best value is %q, want 9", value)
	}
	if better, _ := errors.AsType[*record.ErrBetterRecord](r.PutValue(ctx, "k", []byte("8"))); better == nil || string(better.Value) != "9" {
		t.Errorf("a replay gave %v", better)
	}

	for _, r := range routers {
		if err := r.PutValue(ctx, "k", []byte("10")); err != nil {
			t.Fatal(err)
		}
	}
	var left []string
	for stored, err := range r.node.Range(ctx, routerdata.Values, node.Span{}) {
		left = append(left, string(must(stored, err).Value))
	}
	if !slices.Equal(left, slices.Repeat([]string{"10"}, len(routers))) {
		t.Errorf("the last put of each writer left %q", left)
	}
}

func providersOf(ctx context.Context, r *Router, c cid.Cid, count int) (ids []peer.ID) {
	for provider := range r.FindProvidersAsync(ctx, c, count) {
		ids = append(ids, provider.ID)
	}
	return slices.Sorted(slices.Values(ids))
}

func TestProviders(t *testing.T) {
	ctx, routers := t.Context(), startRouters(t, 4)
	content := must(cid.V0Builder{}.Sum([]byte("content")))
	quiet, asker := routers[0], routers[1]
	var announced []peer.ID
	for _, r := range routers {
		if err := r.Provide(ctx, content, r != quiet); err != nil {
			t.Fatal(err)
		}
		if r != quiet {
			announced = append(announced, r.node.ID())
		}
	}
	slices.Sort(announced)
	must(asker.node.Put(ctx, routerdata.Providers, providerKey(content, quiet.node.ID()), must(sealAddrs(asker.node))))

	if got := providersOf(ctx, asker, cid.NewCidV1(cid.Raw, content.Hash()), 0); !slices.Equal(got, announced) {
		t.Errorf("the providers are %v, want %v", got, announced)
	}
	if got := providersOf(ctx, quiet, content, 0); len(got) != 4 {
		t.Errorf("the router with a local offer finds %v", got)
	}
	firsts := map[peer.ID]bool{}
	for tries := 0; len(firsts) < 2 && tries < 10_000; tries++ {
		got := providersOf(ctx, asker, content, 1)
		if len(got) != 1 {
			t.Fatalf("asked for one provider, and got %v", got)
		}
		firsts[got[0]] = true
	}
	if len(firsts) < 2 {
		t.Error("the same provider always comes first")
	}
}

func TestAPeersAddressesCannotBeForged(t *testing.T) {
	ctx, r, absent := t.Context(), startRouters(t, 1)[0], test.RandPeerIDFatal(t)
	must(r.node.Put(ctx, routerdata.Peers, []byte(absent), must(sealAddrs(r.node))))
	if found, err := r.FindPeer(ctx, absent); err != routing.ErrNotFound { //nolint:errorlint // callers compare so
		t.Errorf("found %v, %v", found, err)
	}
}

func TestAFailureIsNoMiss(t *testing.T) {
	ctx, r := t.Context(), startRouters(t, 1)[0]
	r.node.Close()
	_, getErr := r.GetValue(ctx, "k")
	_, searchErr := r.SearchValue(ctx, "k")
	_, findErr := r.FindPeer(ctx, test.RandPeerIDFatal(t))
	for _, err := range []error{getErr, searchErr, findErr} {
		if !errors.Is(err, node.ErrClosed) {
			t.Errorf("a closed node gave %v", err)
		}
	}
}

func TestAWriterChangesOnlyItsOwnRecords(t *testing.T) {
	ctx, nw := t.Context(), must(testnet.Start(t.Context(), testnet.Options{Nodes: 1}))
	t.Cleanup(func() { nw.Close() })
	writer := func(name string) *Router {
		invitation := must(nw.Nodes[0].Invite(node.Terms{Name: name, Role: node.RoleWriter}))
		n := must(node.Start(ctx, node.Config{Invitation: invitation, Listen: []string{"/ip4/127.0.0.1/tcp/0"}}))
		r := New(n, greatest{})
		t.Cleanup(func() { r.Close(); n.Close() })
		return r
	}
	ann, bob := writer("ann"), writer("bob")
	content := must(cid.V0Builder{}.Sum([]byte("content")))
	if err := errors.Join(ann.PutValue(ctx, "k", []byte("5")), ann.Provide(ctx, content, true), publish(ctx, ann.node)); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{routerdata.Values, routerdata.Providers, routerdata.Peers} {
		var anns []node.Record
		for stored, err := range ann.node.Range(ctx, name, node.Span{}) {
			if routerdata.BelongsTo(name, must(stored, err).Key, ann.node.ID()) {
				anns = append(anns, stored)
			}
		}
		if len(anns) != 1 {
			t.Fatalf("the writer has %d records in %s", len(anns), name)
		}
		_, errPut := bob.node.Put(ctx, name, anns[0].Key, []byte("1"))
		_, errDelete := bob.node.Delete(ctx, name, anns[0].Key)
		_, errTouch := bob.node.Touch(ctx, name, anns[0].Key, time.Nanosecond)
		for _, err := range []error{errPut, errDelete, errTouch} {
			if !errors.Is(err, node.ErrDenied) {
				t.Errorf("another's change in %s gave %v", name, err)
			}
		}
		must(bob.node.DeleteSpan(ctx, name, node.Span{From: []byte{0}}))
		must(bob.node.Get(ctx, name, anns[0].Key))
	}
	other := must(cid.V0Builder{}.Sum([]byte("other")))
	if _, err := bob.node.Put(ctx, routerdata.Providers, providerKey(other, ann.node.ID()), must(sealAddrs(ann.node))); !errors.Is(err, node.ErrDenied) {
		t.Errorf("listing another peer as a provider gave %v", err)
	}
	if err := bob.PutValue(ctx, "k", []byte("6")); err != nil || string(must(ann.GetValue(ctx, "k"))) != "6" {
		t.Errorf("a better value did not win: %v", err)
	}
}

func TestProvidersAreFoundWhereTheyAreNow(t *testing.T) {
	ctx, routers := t.Context(), startRouters(t, 2)
	content, n := must(cid.V0Builder{}.Sum([]byte("content"))), routers[0].node
	old := peer.PeerRecordFromAddrInfo(peer.AddrInfo{ID: n.ID(), Addrs: []ma.Multiaddr{ma.StringCast("/ip4/127.0.0.9/tcp/1")}})
	signed := must(must(corerecord.Seal(old, n.Host().Peerstore().PrivKey(n.ID()))).Marshal())
	must(n.Put(ctx, routerdata.Providers, providerKey(content, n.ID()), signed))
	if err := publish(ctx, n); err != nil {
		t.Fatal(err)
	}
	if found := <-routers[1].FindProvidersAsync(ctx, content, 1); !slices.EqualFunc(found.Addrs, ownInfo(n).Addrs, ma.Multiaddr.Equal) {
		t.Errorf("the provider is found at %v", found.Addrs)
	}
}
