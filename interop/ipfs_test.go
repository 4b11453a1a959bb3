package interop

import (
	"bytes"
	"errors"
	"testing"

	"github.com/ipfs/boxo/bitswap"
	"github.com/ipfs/boxo/bitswap/network/bsnet"
	"github.com/ipfs/boxo/blockstore"
	"github.com/ipfs/boxo/ipns"
	"github.com/ipfs/boxo/namesys"
	"github.com/ipfs/boxo/path"
	blocks "github.com/ipfs/go-block-format"
	"github.com/ipfs/go-datastore"
	dstest "github.com/ipfs/go-datastore/test"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/node/transnetds"
)

func TestIPNS(t *testing.T) {
	ctx, ring := patient(t), startRing(t, 4)
	author, reader := startProgram(t, ring[0], asMember), startProgram(t, ring[1], asClient)
	publisher := namesys.NewIPNSPublisher(author.router, datastore.NewMapDatastore())
	resolver := namesys.NewIPNSResolver(reader.router)
	// An RSA key is too long for its peer ID, and so is published under /pk/ as well.
	for _, kind := range []int{crypto.Ed25519, crypto.RSA} {
		key, _, err := crypto.GenerateKeyPair(kind, 2048)
		check(t, err)
		name := ipns.NameFromPeer(must(peer.IDFromPrivateKey(key)))
		if _, err := resolver.Resolve(ctx, name.AsPath()); !errors.Is(err, namesys.ErrResolveFailed) {
			t.Errorf("an unpublished name gave %v", err)
		}
		first, second := path.FromCid(blocks.NewBlock([]byte("1")).Cid()), path.FromCid(blocks.NewBlock([]byte("2")).Cid())
		check(t, publisher.Publish(ctx, key, first))
		outdated := must(reader.router.GetValue(ctx, string(name.RoutingKey())))
		check(t, publisher.Publish(ctx, key, second))
		if err := reader.router.PutValue(ctx, string(name.RoutingKey()), outdated); err == nil {
			t.Error("a replayed record was taken")
		}
		if got := must(resolver.Resolve(ctx, name.AsPath())).Path; got.String() != second.String() {
			t.Errorf("the name leads to %s, want %s", got, second)
		}
	}
}

func TestBitswapFetchesFromAProviderItHasNeverMet(t *testing.T) {
	ctx, ring := patient(t), startRing(t, 4)
	exchange := func(p program) (*bitswap.Bitswap, blockstore.Blockstore) {
		store := blockstore.NewBlockstore(transnetds.New(p.node, "blocks-"+p.host.ID().String()))
		swap := bitswap.New(ctx, bsnet.NewFromIpfsHost(p.host), p.router, store)
		t.Cleanup(func() { swap.Close() })
		return swap, store
	}
	provider, fetcher := startProgram(t, ring[0], asClient), startProgram(t, ring[1], asClient)
	block := blocks.NewBlock(bytes.Repeat([]byte("block"), 50_000))
	_, store := exchange(provider)
	check(t, store.Put(ctx, block))
	check(t, provider.router.Provide(ctx, block.Cid(), true))

	swap, _ := exchange(fetcher)
	if got := must(swap.GetBlock(ctx, block.Cid())); !bytes.Equal(got.RawData(), block.RawData()) {
		t.Errorf("got a block of %d bytes", len(got.RawData()))
	}
}

func TestDatastoreConformance(t *testing.T) {
	dstest.SubtestAll(t, transnetds.New(startRing(t, 4)[0], "suite"))
}
