package plan

import (
	"context"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"net/netip"
	"runtime/debug"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/testground/internal/instance"
	"github.com/trans-net/transnet/testground/internal/metric"
)

// How many nodes of one instance are at work at a time. On delayed links they mostly wait.
const (
	callers        = 4
	delayedCallers = 64
)

// A network is one instance's view of the run.
type network struct {
	settings
	in    *instance.Instance
	first bool // this instance founded the network, and speaks for it

	nodes    []*node.Node // this instance's nodes, without those that have departed
	ring     ring         // the nodes of all instances
	memory   *testnet.Network
	meetings int
}

// start brings up this instance's nodes and returns when all tables in the run are right.
func (nw *network) start(ctx context.Context) error {
	ip, err := nw.in.OpenNetwork(ctx, nw.shape)
	if err != nil {
		return err
	}
	arrival, err := nw.in.Meet(ctx, "started")
	if err != nil {
		return err
	}
	nw.first = arrival == 0
	if !nw.in.Sidecar && nw.shape != (instance.Shape{}) {
		nw.announce("this runner has no sidecar, so latency, jitter and loss have no effect")
	}

	began := time.Now()
	cfg := node.Config{Network: "testground", Symbols: nw.symbols, Heartbeat: nw.heartbeat, NoOwnerCache: true}
	cfg.Open = true      // the instances share no secret, and the runner's network is their own
	cfg.RepairAfter = -1 // no node that churn kills comes back
	cfg.ExactLinks = nw.matrix == nil
	if nw.links == memoryLinks {
		err = nw.startInMemory(ctx, cfg)
	} else {
		err = nw.startOn(ctx, ip, cfg)
	}
	if err != nil {
		return err
	}

	var ids []peer.ID
	for _, n := range nw.nodes {
		ids = append(ids, n.ID())
	}
	if ids, err = instance.Gather(ctx, nw.in, "members", ids...); err != nil {
		return err
	}
	nw.ring = newRing(nw.nodes[0].Space(), ids)
	nw.announce("%d nodes joined in %.1f s", len(ids), time.Since(began).Seconds())
	checks := []func(*node.Node) error{nw.ring.checkNeighbours}
	if cfg.ExactLinks { // otherwise the nodes choose nearby links, which package testnet has checked
		checks = append(checks, nw.ring.checkLinks)
	}
	if err := nw.await(ctx, "settled", checks...); err != nil {
		return err
	}
	nw.announce("every routing table was right after %.1f s", time.Since(began).Seconds())

	for _, n := range nw.nodes {
		nw.in.Record(metric.Links, float64(len(n.Peers())))
	}
	if nw.first {
		nw.in.Record(metric.Symbols, float64(nw.symbols))
		nw.in.Record(metric.Settle, time.Since(began).Seconds())
	}
	return nil
}

func (nw *network) startInMemory(ctx context.Context, cfg node.Config) (err error) {
	debug.SetGCPercent(200) // each GC cycle scans the stacks of some 300 goroutines a node
	opts := testnet.Options{Nodes: nw.perInstance, InMemory: true, Config: cfg}
	if nw.matrix != nil {
		opts.RoundTrip = nw.matrix.RoundTrip
	}
	if nw.memory, err = testnet.Start(ctx, opts); err == nil {
		nw.nodes = append(nw.nodes, nw.memory.Nodes...)
	}
	return err
}

// startOn joins nodes one after another, while the other instances do the same.
func (nw *network) startOn(ctx context.Context, ip netip.Addr, cfg node.Config) (err error) {
	cfg.Listen = []string{fmt.Sprintf("/ip4/%s/tcp/0", ip)}
	if nw.links == quicLinks {
		cfg.Listen = []string{fmt.Sprintf("/ip4/%s/udp/0/quic-v1", ip)}
	}
	add := func() error {
		n, err := node.Start(ctx, cfg)
		if err != nil {
			return err
		}
		nw.nodes = append(nw.nodes, n)
		if err := n.WaitReady(ctx); err != nil {
			return fmt.Errorf("node %s did not join (%s): %w", n.ID(), n.Status().Reason, err)
		}
		return nil
	}

	var founder []string
	if nw.first {
		if err := add(); err != nil {
			return err
		}
		for _, addr := range nw.nodes[0].Addrs() {
			founder = append(founder, addr.String())
		}
	}
	cfg.Bootstrap, err = instance.Gather(ctx, nw.in, "founder", founder...)
	for err == nil && len(nw.nodes) < nw.perInstance {
		err = add()
	}
	return err
}

func (nw *network) close() {
	if nw.memory != nil {
		nw.memory.Close()
		return
	}
	_ = testnet.CloseAll(nw.nodes)
}

// announce logs a message once for the whole run.
func (nw *network) announce(format string, args ...any) {
	if nw.first {
		nw.in.Logf(format, args...)
	}
}

// meet is a barrier for all instances. They must all make the same sequence of calls.
func (nw *network) meet(ctx context.Context, step string) error {
	nw.meetings++
	_, err := nw.in.Meet(ctx, fmt.Sprintf("%d-%s", nw.meetings, step))
	return err
}

// await returns when each node of the run has passed the checks.
func (nw *network) await(ctx context.Context, state string, checks ...func(*node.Node) error) error {
	for _, check := range checks {
		for _, n := range nw.nodes {
			if err := retry(ctx, func() error { return check(n) }); err != nil {
				return fmt.Errorf("node %s is not %s: %w", n.ID(), state, err)
			}
		}
	}
	return nw.meet(ctx, state)
}

// random returns a generator that gives the same numbers in every instance, and new numbers after each barrier.
func (nw *network) random(purpose string) *rand.Rand {
	h := fnv.New64a()
	fmt.Fprint(h, nw.meetings, purpose)
	return rand.New(rand.NewPCG(nw.seed, h.Sum64()))
}

// A worker is a node at work, with its index in the ring and random numbers of its own.
type worker struct {
	*node.Node
	index int
	rand  *rand.Rand
}

// each runs work on every node of this instance, a few at a time.
func (nw *network) each(ctx context.Context, work func(context.Context, worker) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(callers)
	if nw.matrix != nil {
		group.SetLimit(delayedCallers)
	}
	for _, n := range nw.nodes {
		group.Go(func() error {
			index := nw.ring.index(n.ID())
			if err := work(ctx, worker{n, index, nw.random(fmt.Sprint("node ", index))}); err != nil {
				return fmt.Errorf("node %s: %w", n.ID(), err)
			}
			return nil
		})
	}
	return group.Wait()
}

// step runs work on every node of this instance, and then waits for the other instances.
func (nw *network) step(ctx context.Context, name string, work func(context.Context, worker) error) error {
	if err := nw.each(ctx, work); err != nil {
		return err
	}
	return nw.meet(ctx, name)
}
