package main

import (
	"context"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"
	dssync "github.com/ipfs/go-datastore/sync"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/routing"
	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/internal/wait"
)

const kadNamespace = "bench"

// kademliaOptions are what the Kademlia contenders differ in.
type kademliaOptions struct {
	dht  []dht.Option
	read []routing.Option
}

var bucketsOfThree = kademliaOptions{[]dht.Option{dht.BucketSize(3)}, []routing.Option{dht.Quorum(1)}}

type kademlia struct {
	nodes       []*dht.IpfsDHT
	stores      []datastore.Batching
	readOptions []routing.Option
	requests    atomic.Int64
	memory      *testnet.Memory // owns the hosts in the distance section, and is otherwise nil
}

// acceptAll is the cheapest validator: any value will do, and the newest wins.
type acceptAll struct{}

func (acceptAll) Validate(string, []byte) error        { return nil }
func (acceptAll) Select(string, [][]byte) (int, error) { return 0, nil }

// start puts a node on each host.
func (o kademliaOptions) start(ctx context.Context, _ *bench, m *mesh) (_ system, err error) {
	k := &kademlia{readOptions: o.read}
	defer func() {
		if err != nil {
			k.close()
		}
	}()
	for _, h := range m.hosts {
		if err := k.add(h, o.dht); err != nil {
			return nil, err
		}
	}
	if err := m.connect(ctx); err != nil {
		return nil, err
	}
	k.fillTables()
	return k, k.awaitQuiet(ctx)
}

// startDistant connects each node only to those in its routing table. k is not nil even after an error.
func (o kademliaOptions) startDistant(ctx context.Context, nodes int, trips testnet.RoundTrips) (k *kademlia, err error) {
	k = &kademlia{readOptions: o.read, memory: testnet.NewMemory(trips)}
	defer func() {
		if err != nil {
			k.close()
		}
	}()
	// fillTables makes the best possible tables, so refreshing them would only take processor time from the gets.
	options := append([]dht.Option{dht.DisableAutoRefresh()}, o.dht...)
	for range nodes {
		h, err := k.memory.NewHost()
		if err == nil {
			err = k.add(h, options)
		}
		if err != nil {
			return k, err
		}
	}
	k.fillTables()
	group, dialling := errgroup.WithContext(ctx)
	group.SetLimit(512)
	for _, n := range k.nodes {
		for _, id := range n.RoutingTable().ListPeers() {
			group.Go(func() error { return n.Host().Connect(dialling, peer.AddrInfo{ID: id}) })
		}
	}
	if err := group.Wait(); err != nil {
		return k, err
	}
	return k, k.awaitQuiet(ctx)
}

func (k *kademlia) add(h host.Host, options []dht.Option) error {
	store := dssync.MutexWrap(datastore.NewMapDatastore()) // the DHT's default, but buffers needs a reference to it
	n, err := dht.New(h, append([]dht.Option{
		dht.Mode(dht.ModeServer),
		dht.ProtocolPrefix("/" + kadNamespace),
		dht.NamespacedValidator(kadNamespace, acceptAll{}),
		dht.Datastore(store),
		dht.OnRequestHook(func(context.Context, network.Stream, *pb.Message) { k.requests.Add(1) }),
	}, options...)...)
	if err == nil {
		k.nodes, k.stores = append(k.nodes, n), append(k.stores, store)
	}
	return err
}

// fillTables offers each node every other, for the best tables that its buckets allow.
func (k *kademlia) fillTables() {
	for _, n := range k.nodes {
		for _, i := range rand.Perm(len(k.nodes)) {
			other := k.nodes[i].Host()
			if other.ID() == n.PeerID() {
				continue
			}
			if added, _ := n.RoutingTable().TryAddPeer(other.ID(), true, false); added { // full buckets refuse
				n.Host().Peerstore().AddAddrs(other.ID(), other.Addrs(), peerstore.PermanentAddrTTL)
			}
		}
	}
}

// awaitQuiet lets the lookups that Kademlia makes at its start finish before anything is measured.
func (k *kademlia) awaitQuiet(ctx context.Context) error {
	for {
		before := k.requests.Load()
		err := wait.For(ctx, 250*time.Millisecond)
		if err != nil || k.requests.Load() == before {
			return err
		}
	}
}

func kadKey(key uint64) string {
	return "/" + kadNamespace + "/" + strconv.FormatUint(key, 10)
}

func (k *kademlia) get(ctx context.Context, from int, key uint64) ([]byte, error) {
	return k.nodes[from].GetValue(ctx, kadKey(key), k.readOptions...)
}

// getOne returns the first value found, without waiting for the lookup to end.
func (k *kademlia) getOne(ctx context.Context, from int, key uint64) ([]byte, error) {
	return k.nodes[from].GetValue(ctx, kadKey(key), dht.Quorum(1))
}

func (k *kademlia) put(ctx context.Context, from int, key uint64, value []byte) error {
	return k.nodes[from].PutValue(ctx, kadKey(key), value)
}

func (k *kademlia) messages() int64 {
	return 2 * k.requests.Load() // each kind of request used here has one reply
}

func (k *kademlia) buffers() (total int64) {
	for _, store := range k.stores {
		results, err := store.Query(context.Background(), query.Query{})
		if err != nil {
			panic(err) // a map cannot fail
		}
		for entry := range results.Next() {
			total += int64(len(entry.Key) + len(entry.Value))
		}
		_ = results.Close()
	}
	return total
}

func (k *kademlia) close() {
	for _, n := range k.nodes {
		_ = n.Close()
	}
	if k.memory != nil {
		_ = k.memory.Close()
	}
}
