package overlay

import "time"

// DefaultNeighbours is how many nodes are listed on each side, unless Config says otherwise.
const DefaultNeighbours = 8

// Config describes one node. Only Space and Self are required.
type Config struct {
	Space Space
	Self  ID
	Rule  Rule   // for the node's own upkeep lookups; Heuristic, which may fail, is taken as Hybrid
	Seed  uint64 // for all random choices

	// Neighbours is how many nodes to list on each side, at most MaxNeighbours.
	Neighbours int
	// Heartbeat is 1 s if 0. Every timeout is a multiple of it, and a dead or
	// frozen node is declared dead in about five.
	Heartbeat time.Duration

	// ExactLinks keeps the paper's links, the owners of the transpositions, and routes without regard to latency.
	ExactLinks bool

	Found      bool // start as a ring of one: a founder, or a former member restarting
	Client     bool // start outside the ring, until SetMember(true)
	Remembered []ID // peers from an earlier run, to probe with back-off

	// Clock is the wall clock, time.Now if nil. Timeouts do not use it.
	Clock func() time.Time
	// Uptime, if set, replaces the monotonic clock, by which a Runner measures timeouts and pauses.
	Uptime func() time.Duration
	// Ticks, if set, replaces a Runner's own ticker. It should fire ten times a heartbeat.
	Ticks <-chan time.Time
}

func (c Config) withDefaults() Config {
	if c.Neighbours <= 0 {
		c.Neighbours = DefaultNeighbours
	}
	c.Neighbours = min(c.Neighbours, MaxNeighbours)
	if c.Heartbeat <= 0 {
		c.Heartbeat = time.Second
	}
	if c.Clock == nil {
		c.Clock = time.Now
	}
	if c.Uptime == nil {
		start := time.Now()
		c.Uptime = func() time.Duration { return time.Since(start) }
	}
	if c.Rule != Greedy {
		c.Rule = Hybrid
	}
	return c
}

// Standing says whether a node may trust its own view enough to answer as an owner.
type Standing struct {
	// Fresh is false just after a pause, and while no neighbour has answered
	// recently enough to rule out that this node was declared dead. It is true
	// in a ring of one.
	Fresh bool
	// Pauses counts the pauses long enough for others to have declared this
	// node dead. It rises before Fresh is true again.
	Pauses uint64
	// Revivals counts the times that a peer said it had declared this node
	// dead. It rises before that peer lists the node again.
	Revivals uint64
}
