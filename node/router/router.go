// Package router lets a libp2p program use a TRANS-Net network where it would use a Kademlia DHT.
// docs/reference/kademlia.md says what differs.
package router

import (
	"context"
	"crypto/sha256"
	"iter"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/ipfs/boxo/ipns"
	logging "github.com/ipfs/go-log/v2"
	record "github.com/libp2p/go-libp2p-record"
	"github.com/libp2p/go-libp2p/core/routing"

	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/node/internal/miss"
)

var log = logging.Logger("transnet/router")

// A Router stores values, and finds peers and the providers of content. It is safe for concurrent use.
type Router struct {
	node        *node.Node
	validator   record.Validator
	unannounced *lru.Cache[string, time.Time] // when each unannounced Provide expires, by multihash

	stop       context.CancelFunc
	publishing sync.WaitGroup
}

var _ routing.Routing = (*Router)(nil)

// New returns a router that stores the values which v accepts. A nil v accepts those under /pk/ and /ipns/. Until the
// router or the node is closed, it publishes the node's addresses, so that FindPeer can find a client too.
func New(n *node.Node, v record.Validator) *Router {
	if v == nil {
		v = record.NamespacedValidator{
			"pk":   record.PublicKeyValidator{},
			"ipns": ipns.Validator{KeyBook: n.Host().Peerstore()},
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	r := &Router{node: n, validator: v, stop: stop}
	r.unannounced, _ = lru.New[string, time.Time](maxUnannounced) // fails only for a size below 1
	r.publishing.Go(func() { keepPublishing(ctx, n) })
	return r
}

// Bootstrap does nothing, as the node joins and keeps its links by itself.
func (r *Router) Bootstrap(context.Context) error { return nil }

// Close stops publishing the node's addresses. The node is the caller's to close.
func (r *Router) Close() error {
	r.stop()
	r.publishing.Wait()
	return nil
}

// digest hashes a name of any length to a key prefix that no other name shares.
func digest(name []byte) []byte {
	sum := sha256.Sum256(name)
	return sum[:]
}

// scan is like Node.Range, but treats a collection that does not exist yet as empty.
func (r *Router) scan(ctx context.Context, collection string, span node.Span) iter.Seq2[node.Record, error] {
	return func(yield func(node.Record, error) bool) {
		for found, err := range r.node.Range(ctx, collection, span) {
			if miss.Is(err) || !yield(found, err) {
				return
			}
		}
	}
}
