// Package storetest lets one of the store's packages be tested without the rest, in a synctest bubble. Its nodes have
// only the lowest packages, on a network and a ring that the test controls through a [Fault] and a [Handler].
package storetest

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/replica"
)

// A Fault sees each request between two nodes first, and may delay it, or fail it with an error.
type Fault func(ctx context.Context, from, to *Node, req *storepb.Request) error

// A Network is a set of nodes, all or some of which are in one ring.
type Network struct {
	Space overlay.Space
	Nodes []*Node // in ring order

	t     *testing.T
	fault atomic.Pointer[Fault]

	mu      sync.Mutex
	outside map[overlay.ID]bool
	changed chan struct{}
}

// New returns a ring of nodes without replicas, which stop when the test ends.
func New(t *testing.T, size int) *Network {
	net := &Network{Space: Space(), t: t, outside: map[overlay.ID]bool{}, changed: make(chan struct{})}
	for i := range size {
		net.Nodes = append(net.Nodes, &Node{Peer: net.Space.Place(overlay.ID(fmt.Sprint("node", i))), net: net})
	}
	slices.SortFunc(net.Nodes, func(a, b *Node) int { return a.Compare(b.Peer) })
	for _, n := range net.Nodes {
		n.start()
		t.Cleanup(n.stop)
	}
	return net
}

// NewWithReplicas is New for nodes that each have an empty replica in memory.
func NewWithReplicas(t *testing.T, size int) *Network {
	net := New(t, size)
	for _, n := range net.Nodes {
		n.Open(replica.Config{})
	}
	return net
}

// SetFault replaces the network's fault. Nil removes it.
func (net *Network) SetFault(f Fault) { net.fault.Store(&f) }

// A link is one node's end of the network. Nodes share no memory through it.
type link struct{ from *Node }

func (l link) Call(ctx context.Context, id overlay.ID, req *storepb.Request) (*storepb.Response, error) {
	net := l.from.net
	to := net.Nodes[slices.IndexFunc(net.Nodes, func(n *Node) bool { return n.ID == id })]
	fault := net.fault.Load()
	if fault != nil && *fault != nil && to != l.from {
		if err := (*fault)(ctx, l.from, to, req); err != nil {
			return nil, err
		}
	}
	return proto.CloneOf(to.handle(ctx, proto.CloneOf(req))), nil
}
