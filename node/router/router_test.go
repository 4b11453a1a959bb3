package router

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/ipfs/go-cid"
	record "github.com/libp2p/go-libp2p-record"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/routing"
	"github.com/libp2p/go-libp2p/core/test"
	"go.uber.org/goleak"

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
		must(r.node.Put(ctx, valuesCollection, newValueKey("k"), []byte(late)))
	}
	if value := must(r.GetValue(ctx, "k")); string(value) != "9" {
		t.Errorf("the best value is %q, want 9", value)
	}
	if better, _ := errors.AsType[*record.ErrBetterRecord](r.PutValue(ctx, "k", []byte("8"))); better == nil || string(better.Value) != "9" {
		t.Errorf("a replay gave %v", better)
	}

	if err := routers[1].PutValue(ctx, "k", []byte("10")); err != nil {
		t.Fatal(err)
	}
	var left []string
	for stored, err := range r.node.Range(ctx, valuesCollection, node.Span{}) {
		left = append(left, string(must(stored, err).Value))
	}
	if !slices.Equal(left, []string{"10"}) {
		t.Errorf("the last put left %q", left)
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
	must(asker.node.Put(ctx, providersCollection, providerKey(content, quiet.node.ID()), must(sealCard(asker.node))))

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
	must(r.node.Put(ctx, peersCollection, []byte(absent), must(sealCard(r.node))))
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
