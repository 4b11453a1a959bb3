// Package testnet starts a whole network of real nodes in one process, for demos, benchmarks and tests.
package testnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

const (
	// joinsAtOnce bounds a wave of joins. Waves double up to it, so that a ring is never mostly newcomers.
	joinsAtOnce = 32
	// pacedFrom is the network size above which each wave waits until the CPU has caught up with the previous one.
	pacedFrom = 100
)

// Heartbeat returns a heartbeat interval at which two cores can run that many nodes with time left for other work.
func Heartbeat(nodes int) time.Duration {
	return max(time.Second, time.Duration(nodes)*5*time.Millisecond)
}

// Options describe a network.
type Options struct {
	Nodes int
	// InMemory links the nodes through libp2p's mocknet, where otherwise they use TCP on loopback.
	InMemory bool
	// RoundTrip, if set, delays the in-memory links. Start then gives the nodes time to find near ones.
	RoundTrip RoundTrips
	// Config is what every node starts from. Unless it is Open, or a node has an invitation of its own,
	// the first node invites the others.
	Config node.Config
	// Configure, if set, has the last word on the Config of node i. It is called for one node at a time.
	Configure func(i int, cfg *node.Config) error
}

// A Network is a set of nodes that have formed one ring. Its methods are not for concurrent use.
type Network struct {
	Nodes []*node.Node

	opts   Options
	ring   []member
	memory *Memory // nil on loopback
}

// Start starts the nodes and returns when their ring has settled.
func Start(ctx context.Context, opts Options) (*Network, error) {
	if opts.Nodes < 1 || opts.RoundTrip != nil && !opts.InMemory {
		return nil, errors.New("testnet: a network needs a node, and delays need in-memory links")
	}
	nw := &Network{opts: opts}
	if opts.InMemory {
		nw.memory = NewMemory(opts.RoundTrip)
	}
	var err error
	heartbeat := cmp.Or(opts.Config.Heartbeat, time.Second)
	for err == nil && len(nw.Nodes) < opts.Nodes {
		err = nw.grow(ctx, min(max(len(nw.Nodes), 1), joinsAtOnce, opts.Nodes-len(nw.Nodes)))
		if err == nil && len(nw.Nodes) > pacedFrom {
			err = awaitIdleCPU(ctx, 4*heartbeat)
		}
	}
	if err == nil && opts.RoundTrip != nil && opts.Nodes > 2*overlay.DefaultNeighbours+1 { // in a smaller ring all are neighbours
		err = wait.For(ctx, sim.MeasuringBeats*heartbeat)
	}
	if err == nil {
		err = nw.Settle(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, nw.Close())
	}
	return nw, nil
}

func (nw *Network) grow(ctx context.Context, count int) error {
	members, first := ringOf(nw.Nodes), len(nw.Nodes)
	for i := first; i < first+count; i++ {
		cfg, err := nw.config(i, members)
		if err != nil {
			return err
		}
		n, err := node.Start(ctx, cfg)
		if err != nil {
			return fmt.Errorf("starting node %d: %w", i, err)
		}
		nw.Nodes = append(nw.Nodes, n)
	}
	for i, n := range nw.Nodes[first:] {
		if err := n.WaitReady(ctx); err != nil {
			return fmt.Errorf("node %d: %w", first+i, err)
		}
	}
	return nil
}

func (nw *Network) config(i int, members []member) (cfg node.Config, err error) {
	cfg = nw.opts.Config
	if nw.memory != nil {
		if cfg.Host, err = nw.memory.NewHost(); err != nil {
			return cfg, err
		}
	} else if len(cfg.Listen) == 0 {
		cfg.Listen = []string{"/ip4/127.0.0.1/tcp/0"}
	}
	if len(members) > 0 {
		cfg.Bootstrap = []string{members[i%len(members)].Addrs()[0].String()}
	}
	if nw.opts.Configure != nil {
		err = nw.opts.Configure(i, &cfg)
	}
	if err == nil && i > 0 && !cfg.Open && cfg.Invitation == nil {
		cfg.Invitation, err = nw.invite(i, cfg)
	}
	return cfg, err
}

func (nw *Network) invite(i int, cfg node.Config) (*node.Invitation, error) {
	terms := node.Terms{Name: fmt.Sprint("node ", i+1), Bootstrap: cfg.Bootstrap}
	if cfg.Host != nil {
		terms.Peer = cfg.Host.ID()
	}
	return nw.Nodes[0].Invite(terms)
}

// Close stops all nodes.
func (nw *Network) Close() error {
	err := CloseAll(nw.Nodes)
	if nw.memory != nil {
		err = errors.Join(err, nw.memory.Close())
	}
	return err
}

// CloseAll closes nodes or hosts at the same time, and returns the first error.
func CloseAll[T io.Closer](all []T) error {
	var closing errgroup.Group
	for _, one := range all {
		closing.Go(one.Close)
	}
	return closing.Wait()
}
