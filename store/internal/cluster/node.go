package cluster

import (
	"cmp"
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
)

const ticksPerHeartbeat = 10

// A Node is an identity and a disk, on which a process may be running.
type Node struct {
	overlay.Peer
	// These are read at each start. A Host of 0 gives the node a host of its own.
	Zone       string
	Host       uint64
	MaxStorage int64

	cluster *Cluster
	skew    atomic.Int64
	full    atomic.Bool
	trouble atomic.Pointer[Trouble]
	slept   atomic.Int64              // the total of all finished sleeps
	asleep  atomic.Pointer[time.Time] // when the present sleep began, or nil

	// The rest is under cluster.mu.
	disk       *vfs.MemFS
	process    *Process
	frozen     bool
	started    bool
	remembered []overlay.ID
	link       Link
	bulkLanes  map[*Node]chan struct{}
	up, down   queue
}

// A Process is one run of a node.
type Process struct {
	*store.Store
	Ring *overlay.Runner

	node   *Node
	ctx    context.Context // ends when the process does
	cancel context.CancelFunc
	opened chan struct{}
}

func newNode(c *Cluster, peer overlay.Peer) *Node {
	return &Node{
		Peer: peer, cluster: c, disk: vfs.NewCrashableMem(), link: c.opts.Link, bulkLanes: map[*Node]chan struct{}{},
	}
}

func (n *Node) String() string { return n.ID.String() }

// Alive reports whether the process is still running.
func (p *Process) Alive() bool { return p.ctx.Err() == nil }

// Process returns the running process, or nil.
func (n *Node) Process() *Process {
	n.cluster.mu.Lock()
	defer n.cluster.mu.Unlock()
	return n.process
}

// Start runs the node. Without a contact, its first start founds a network, and a later one uses remembered peers.
func (n *Node) Start(contact *Node) error {
	c := n.cluster
	p := &Process{node: n, opened: make(chan struct{})}
	p.ctx, p.cancel = context.WithCancel(c.ctx)
	ticks, booted := make(chan time.Time), n.monotonic()

	c.mu.Lock()
	ring := overlay.Config{
		Space: c.Space, Self: n.ID, Seed: c.rand.Uint64(),
		Found: contact == nil || len(n.remembered) > 0, Remembered: n.remembered,
		Heartbeat: c.opts.Heartbeat, Ticks: ticks,
		Uptime: func() time.Duration { return n.monotonic().Sub(booted) },
		Clock:  func() time.Time { return time.Now().Add(time.Duration(n.skew.Load())) },
	}
	cfg := store.Config{Space: c.Space, Found: contact == nil && !n.started, Returning: n.started}
	cfg.Zone, cfg.Host, cfg.MaxStorage = n.Zone, n.Host, n.MaxStorage
	if !c.opts.Volatile {
		cfg.Dir, cfg.FS = dir, n.files()
	}
	n.started, n.frozen = true, false
	c.mu.Unlock()
	if c.opts.Configure != nil {
		c.opts.Configure(&cfg)
	}

	p.Ring = overlay.Start(ring, p)
	var err error
	p.Store, err = store.Open(cfg, p.Ring, p)
	if err != nil {
		p.cancel()
		p.Ring.Close()
		return err
	}
	c.mu.Lock()
	n.process = p
	c.mu.Unlock()
	close(p.opened)
	c.running.Go(func() { p.sendTicks(ticks) })
	if contact != nil {
		p.Ring.Meet(contact.ID)
	}
	return nil
}

func (p *Process) sendTicks(ticks chan<- time.Time) {
	tick := p.Ring.Heartbeat() / ticksPerHeartbeat
	for wait.For(p.ctx, tick) == nil && p.node.cluster.await(p.ctx, p.thawed) {
		select {
		case ticks <- time.Now():
		case <-p.ctx.Done():
		}
	}
}

func (p *Process) thawed() bool { return !p.node.frozen }

// Stop ends the process as a signal would: it hands over the intervals that it owns, and its disk loses nothing.
func (n *Node) Stop() {
	if p := n.Process(); p != nil && !n.Frozen() {
		p.Retire(p.ctx)
	}
	n.end(false)
}

// Crash ends the process as a power cut would, losing what it had not synced.
func (n *Node) Crash() { n.end(true) }

func (n *Node) end(crash bool) {
	c := n.cluster
	c.mu.Lock()
	p := n.process
	n.process = nil
	if p == nil {
		c.mu.Unlock()
		return
	}
	p.cancel()
	if crash {
		// Half the crashes keep some unsynced blocks, as a disk may.
		kept := rand.New(rand.NewPCG(c.rand.Uint64(), 2))
		n.disk = n.disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * kept.IntN(2), RNG: kept})
	}
	c.wake()
	c.mu.Unlock()

	remembered := p.Ring.Remembered()
	p.Ring.Close()
	_ = p.Close() // an error would show at the next start
	c.mu.Lock()
	defer c.mu.Unlock()
	n.remembered = remembered
}

// Freeze stops or resumes the node's ticks and all its traffic, which waits meanwhile.
func (n *Node) Freeze(frozen bool) {
	n.cluster.mu.Lock()
	defer n.cluster.mu.Unlock()
	n.frozen = frozen
	n.cluster.wake()
}

// Sleep is like Freeze for a suspended host: the overlay's monotonic clock stops, and calls to the node fail at once.
// The store's clock cannot be stopped, but the failing calls make other nodes fail over before it has moved far.
func (n *Node) Sleep(asleep bool) {
	if asleep {
		n.asleep.Store(new(time.Now()))
	} else {
		n.slept.Add(int64(time.Since(*n.asleep.Swap(nil))))
	}
	n.Freeze(asleep)
}

func (n *Node) monotonic() time.Time {
	return cmp.Or(n.asleep.Load(), new(time.Now())).Add(-time.Duration(n.slept.Load()))
}

// Frozen reports whether the node is frozen.
func (n *Node) Frozen() bool {
	n.cluster.mu.Lock()
	defer n.cluster.mu.Unlock()
	return n.frozen
}

// SkewClock sets how far the node's wall clock is ahead.
func (n *Node) SkewClock(by time.Duration) { n.skew.Store(int64(by)) }
