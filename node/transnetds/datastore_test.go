package transnetds_test

import (
	"errors"
	"math"
	"testing"
	"time"

	"github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/node/transnetds"
)

// The module in interop runs go-datastore's own suite, which has nothing on expiry or failures.

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startNode(t *testing.T) *node.Node {
	n, err := node.Start(t.Context(), node.Config{Listen: []string{"/ip4/127.0.0.1/tcp/0"}})
	check(t, err)
	t.Cleanup(func() { n.Close() })
	return n
}

func TestExpiry(t *testing.T) {
	ctx, n, key := t.Context(), startNode(t), datastore.NewKey("k")
	_, err := n.CreateCollection(ctx, "strict", node.Schema{Strict: true})
	check(t, err)
	for _, collection := range []string{"plain", "strict"} {
		d := transnetds.New(n, collection)
		wantLife := func(want time.Duration) {
			t.Helper()
			expires, err := d.GetExpiration(ctx, key)
			check(t, err)
			results, err := d.Query(ctx, query.Query{ReturnExpirations: true})
			check(t, err)
			all, err := results.Rest()
			check(t, err)
			if time.Until(expires).Round(time.Hour) != want || len(all) != 1 || !all[0].Expiration.Equal(expires) || string(all[0].Value) != "v" {
				t.Errorf("%s: the key expires at %v, want in %v; a query gives %v", collection, expires, want, all)
			}
		}
		check(t, d.PutWithTTL(ctx, key, []byte("v"), time.Hour))
		wantLife(time.Hour)
		check(t, d.SetTTL(ctx, key, 5*time.Hour))
		wantLife(5 * time.Hour)
		check(t, d.SetTTL(ctx, key, 0))
		if err := d.SetTTL(ctx, key, time.Hour); !errors.Is(err, datastore.ErrNotFound) {
			t.Errorf("%s: SetTTL of an expired key gave %v", collection, err)
		}
	}
}

func TestTheGreatestLimitWorksWithAnOffset(t *testing.T) {
	ctx, d := t.Context(), transnetds.New(startNode(t), "c")
	check(t, d.Put(ctx, datastore.NewKey("a"), nil))
	check(t, d.Put(ctx, datastore.NewKey("b"), nil))
	results, err := d.Query(ctx, query.Query{Offset: 1, Limit: math.MaxInt})
	check(t, err)
	if all, err := results.Rest(); err != nil || len(all) != 1 || all[0].Key != "/b" {
		t.Errorf("the query gave %v, %v", all, err)
	}
}

func TestAFailureIsNoMiss(t *testing.T) {
	ctx, n, key := t.Context(), startNode(t), datastore.NewKey("k")
	d := transnetds.New(n, "c")
	n.Close()
	_, hasErr := d.Has(ctx, key)
	errs := []error{hasErr, d.Delete(ctx, key)}
	for _, q := range []query.Query{{}, {Offset: 1, Limit: 1}, {Orders: []query.Order{query.OrderByValue{}}}} {
		results, err := d.Query(ctx, q)
		check(t, err)
		_, err = results.Rest()
		errs = append(errs, err)
	}
	for i, err := range errs {
		if !errors.Is(err, node.ErrClosed) {
			t.Errorf("call %d on a closed node gave %v", i, err)
		}
	}
}

func TestARefusedBatchChangesNothing(t *testing.T) {
	ctx, key := t.Context(), datastore.NewKey("k")
	d := transnetds.New(startNode(t), "c")
	check(t, d.Put(ctx, key, nil))
	batch, err := d.Batch(ctx)
	check(t, err)
	check(t, batch.Delete(ctx, key))
	check(t, batch.Put(ctx, datastore.NewKey("large"), make([]byte, node.MaxValueSize+1)))
	err = batch.Commit(ctx)
	if kept, _ := d.Has(ctx, key); !errors.Is(err, node.ErrInvalid) || !kept {
		t.Errorf("the commit gave %v, and the key is kept: %v", err, kept)
	}
}
