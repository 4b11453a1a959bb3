// Package cluster runs the real overlay and store on an in-memory network and disks, for tests inside a
// testing/synctest bubble. It can delay, drop and cut messages, limit links, and crash, freeze and fill up nodes. The
// overlay and the store call back into it through [Process.Send] and [Process.Call].
package cluster

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mr-tron/base58"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/list"
)

// Options describe a cluster. The zero value is usable.
type Options struct {
	Seed      uint64
	Symbols   int                  // 0 for 20
	Volatile  bool                 // keep no log, which is faster but survives no crash
	Heartbeat time.Duration        // 0 for the default
	Link      Link                 // of each new node
	Equip     func(i int, n *Node) // configures the i-th node when it is created
	Configure func(*store.Config)  // adjusts each store as it opens
}

// A Cluster is a set of nodes and the network between them.
type Cluster struct {
	Space overlay.Space
	opts  Options

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	rand    *rand.Rand
	nodes   []*Node
	byID    map[overlay.ID]*Node
	weather Weather
	cut     func(from, to *Node) bool
	changed chan struct{} // closed when a link is mended or a node thaws or dies
}

// New returns a cluster without nodes.
func New(opts Options) (*Cluster, error) {
	if opts.Symbols == 0 {
		opts.Symbols = 20
	}
	space, err := overlay.NewSpace(fmt.Sprint("cluster-", opts.Seed), opts.Symbols)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	return &Cluster{
		Space: space, opts: opts, ctx: ctx, cancel: cancel, rand: rand.New(rand.NewPCG(opts.Seed, 1)),
		byID: map[overlay.ID]*Node{}, weather: Weather{MaxDelay: 2 * time.Millisecond}, changed: make(chan struct{}),
	}, nil
}

// Close stops every node.
func (c *Cluster) Close() {
	c.cancel()
	for _, n := range c.Nodes() {
		n.Stop()
	}
	c.running.Wait()
}

// NewNode returns a node that has not been started. If two positions are given, the node lies between them.
func (c *Cluster) NewNode(within ...overlay.Position) *Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	for try := 0; ; try++ {
		// IDs print in base 58, so decoding a name gives an ID that prints as that name. Base 58 has no 0.
		id, _ := base58.Decode(strings.ReplaceAll(fmt.Sprintf("n%dx%d", len(c.nodes), try), "0", "o"))
		peer := c.Space.Place(overlay.ID(id))
		if len(within) == 2 && (peer.Position <= within[0] || peer.Position >= within[1]) {
			continue
		}
		n := newNode(c, peer)
		if c.opts.Equip != nil {
			c.opts.Equip(len(c.nodes), n)
		}
		c.nodes, c.byID[n.ID] = append(c.nodes, n), n
		return n
	}
}

// Nodes returns the nodes that are running, frozen or not, in ring order.
func (c *Cluster) Nodes() []*Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	nodes := list.Drop(c.nodes, func(n *Node) bool { return n.process == nil })
	slices.SortFunc(nodes, func(a, b *Node) int { return a.Compare(b.Peer) })
	return nodes
}

// From returns the running nodes in ring order, starting with the owner of a position.
func (c *Cluster) From(at overlay.Position) []*Node {
	nodes := c.Nodes()
	i := max(slices.IndexFunc(nodes, func(n *Node) bool { return n.Position >= at }), 0)
	return slices.Concat(nodes[i:], nodes[:i])
}

// Await polls until unmet returns nil, and returns its last error if that takes longer than limit.
func Await(limit time.Duration, unmet func() error) error {
	for deadline := time.Now().Add(limit); ; time.Sleep(100 * time.Millisecond) {
		if err := unmet(); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}

// OneRing returns an error unless the running nodes form one ring in which each knows its nearest neighbours.
func (c *Cluster) OneRing() error {
	nodes := c.Nodes()
	for i, n := range nodes {
		p := n.Process()
		if p == nil {
			return fmt.Errorf("%v has just stopped", n)
		}
		view := p.Ring.View()
		near := min(len(nodes)-1, store.Copies)
		if !view.Member || len(view.Successors) < near || len(view.Predecessors) < near ||
			near == 0 && len(view.Successors) > 0 {
			return fmt.Errorf("%v is not in the ring", n)
		}
		for j := range near {
			if view.Successors[j] != nodes[(i+j+1)%len(nodes)].Peer ||
				view.Predecessors[j] != nodes[(i+len(nodes)-j-1)%len(nodes)].Peer {
				return fmt.Errorf("%v has the wrong neighbours", n)
			}
		}
	}
	return nil
}

// Settled returns an error unless the nodes form one ring with no repair pending.
func (c *Cluster) Settled() error {
	if err := c.OneRing(); err != nil {
		return err
	}
	for _, n := range c.Nodes() {
		if p := n.Process(); p == nil || p.Status().Backlog > 0 {
			return fmt.Errorf("%v has a backlog", n)
		}
	}
	return nil
}

// wake makes every call of await check its condition again. The caller holds c.mu.
func (c *Cluster) wake() {
	close(c.changed)
	c.changed = make(chan struct{})
}
