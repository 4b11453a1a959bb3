// Package virtual runs overlay machines on a simulated network in virtual time. Each machine calls back through
// [Node.Send]. The same seed always gives the same run.
package virtual

import (
	"container/heap"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
)

// Tick is the time between a node's ticks, at the default heartbeat.
const Tick = 100 * time.Millisecond

// handshakeTrips is how many round trips it takes to open a connection and its first stream.
const handshakeTrips = 2

var epoch = time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)

// Net is the network. Its exported fields may be changed between calls to Run.
type Net struct {
	Space      overlay.Space
	Neighbours int
	Rand       *rand.Rand

	// A message takes from half of Latency to all of it, so messages can overtake each other.
	Latency time.Duration
	// RoundTrip, if set, replaces Latency. A message then takes half the round trip, plus a random fraction of up to
	// Noise. The first message between two nodes also waits for a connection.
	RoundTrip func(a, b overlay.ID) time.Duration
	Noise     float64
	// ExactLinks is given to the nodes that are started.
	ExactLinks bool

	Loss    float64                        // the share of messages dropped at random
	Blocked func(from, to overlay.ID) bool // if set, drops what it picks
	// Refuse makes a send to a killed node, or over a blocked link, fail as a dial would, not vanish.
	Refuse bool
	// OnSend, if set, sees every message sent.
	OnSend func(from, to overlay.ID, m *overlay.Message)

	now    time.Duration
	events eventQueue
	serial uint64
	byID   map[overlay.ID]*Node
	nodes  []*Node
}

// New returns an empty network with a latency of 10 to 20 ms.
func New(space overlay.Space, neighbours int, seed uint64) *Net {
	return &Net{
		Space: space, Neighbours: neighbours, Latency: 20 * time.Millisecond,
		Rand: rand.New(rand.NewPCG(seed, 1)), byID: map[overlay.ID]*Node{},
	}
}

// Node is one running machine.
type Node struct {
	overlay.Peer
	*overlay.Machine
	Skew time.Duration // added to its wall clock

	net     *Net
	started time.Duration
	opened  map[overlay.ID]time.Duration // when its connections were ready
	killed  bool
	paused  bool
	backlog []*event // what arrived while it was paused
}

// Start adds a node. It fills in the config's Space, Neighbours, ExactLinks, Seed and Clock.
func (n *Net) Start(cfg overlay.Config) *Node {
	node := &Node{Peer: n.Space.Place(cfg.Self), net: n, started: n.now, opened: map[overlay.ID]time.Duration{}}
	cfg.Space, cfg.Neighbours, cfg.Seed = n.Space, n.Neighbours, n.Rand.Uint64()
	cfg.ExactLinks = n.ExactLinks
	cfg.Clock = func() time.Time { return n.Wall().Add(node.Skew) }
	node.Machine = overlay.NewMachine(cfg, node)
	n.byID[node.ID] = node
	i, _ := slices.BinarySearchFunc(n.nodes, node.Peer, (*Node).Compare)
	n.nodes = slices.Insert(n.nodes, i, node)
	n.schedule(time.Duration(n.Rand.Int64N(int64(Tick))), &event{kind: tick, node: node})
	return node
}

// Join adds a node that joins through contact.
func (n *Net) Join(id, contact overlay.ID) *Node {
	node := n.Start(overlay.Config{Self: id})
	node.Meet(0, contact)
	return node
}

// Nodes returns the nodes that have not been killed, in ring order.
func (n *Net) Nodes() []*Node { return slices.Clone(n.nodes) }

// Node returns the running node with the given ID, or nil.
func (n *Net) Node(id overlay.ID) *Node { return n.byID[id] }

// Elapsed returns the virtual time since New.
func (n *Net) Elapsed() time.Duration { return n.now }

// Wall returns the true wall-clock time.
func (n *Net) Wall() time.Time { return epoch.Add(n.now) }

// Run advances virtual time by d.
func (n *Net) Run(d time.Duration) {
	end := n.now + d
	for len(n.events) > 0 && n.events[0].at <= end {
		e := heap.Pop(&n.events).(*event)
		n.now = e.at
		e.node.handle(e)
	}
	n.now = end
}

// RunUntil advances a tick at a time until done is true, and returns how long
// that took. It returns false if limit passes first.
func (n *Net) RunUntil(limit time.Duration, done func() bool) (time.Duration, bool) {
	start := n.now
	for !done() {
		if n.now-start >= limit {
			return n.now - start, false
		}
		n.Run(Tick)
	}
	return n.now - start, true
}

// Uptime is the node's monotonic clock: the now that its Machine's methods take.
func (node *Node) Uptime() time.Duration { return node.net.now - node.started }

// Kill stops the node without warning. Its ID may be started again.
func (node *Node) Kill() {
	node.killed = true
	delete(node.net.byID, node.ID)
	node.net.nodes = slices.DeleteFunc(node.net.nodes, func(other *Node) bool { return other == node })
}

// Leave has the node tell its neighbours, and then stops it.
func (node *Node) Leave() {
	node.SetMember(node.Uptime(), false)
	node.Kill()
}

// Pause freezes the node. Messages for it queue up, as they would in its sockets.
func (node *Node) Pause() { node.paused = true }

// Paused reports whether the node is frozen.
func (node *Node) Paused() bool { return node.paused }

// Resume ends a pause.
func (node *Node) Resume() {
	node.paused = false
	for _, e := range node.backlog {
		node.handle(e)
	}
	node.backlog = nil
}

// Send implements overlay.Transport.
func (node *Node) Send(to overlay.ID, m overlay.Message) {
	n := node.net
	if n.OnSend != nil {
		n.OnSend(node.ID, to, &m)
	}
	delay := node.delayTo(to)
	switch receiver := n.byID[to]; {
	case receiver == nil || n.Blocked != nil && n.Blocked(node.ID, to):
		if n.Refuse {
			n.schedule(delay, &event{kind: refusal, node: node, peer: to})
		}
	case n.Loss == 0 || n.Rand.Float64() >= n.Loss:
		n.schedule(delay, &event{kind: arrival, node: receiver, peer: node.ID, msg: m})
	}
}

func (node *Node) delayTo(to overlay.ID) time.Duration {
	n := node.net
	if n.RoundTrip == nil {
		return n.Latency - time.Duration(n.Rand.Int64N(int64(n.Latency/2)+1))
	}
	trip := n.RoundTrip(node.ID, to)
	opened, known := node.opened[to]
	if !known {
		opened = n.now + handshakeTrips*trip
		if node.opened[to] = opened; n.byID[to] != nil {
			n.byID[to].opened[node.ID] = opened
		}
	}
	return max(opened-n.now, 0) + time.Duration(float64(trip/2)*(1+n.Noise*n.Rand.Float64()))
}

func (node *Node) handle(e *event) {
	switch {
	case node.killed:
	case e.kind == tick:
		if !node.paused {
			node.Tick(node.Uptime())
		}
		node.net.schedule(Tick, e)
	case node.paused:
		node.backlog = append(node.backlog, e)
	case e.kind == arrival:
		node.Deliver(node.Uptime(), e.peer, e.msg)
	default:
		node.Unreachable(node.Uptime(), e.peer)
	}
}
