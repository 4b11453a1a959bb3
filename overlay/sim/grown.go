package sim

import (
	"context"
	"fmt"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/internal/virtual"
)

// MaxGrownNodes is the most nodes that a ring of running machines may have.
const MaxGrownNodes = 20_000

// MeasuringBeats is how many heartbeats the nodes of a grown ring are given to find near links, once all have joined.
const MeasuringBeats = 30

// noise is the most by which a message on a matrix takes longer than its cell says.
const noise = 0.1

// settleLimit allows every node time to check each of its links once.
const settleLimit = 10 * time.Minute

// Grow returns the same ring as Settled, but with the tables that the nodes
// built for themselves by joining. Add and Repair replace those with settled ones.
func Grow(ctx context.Context, cfg Config) (*Ring, error) {
	g, err := grow(ctx, cfg)
	if err != nil {
		return nil, err
	}
	for _, node := range g.net.Nodes() {
		g.ring.views[node.ID] = node.View()
	}
	return g.ring, nil
}

// grown is a ring of running machines.
type grown struct {
	ring *Ring // the nodes that it began with, and the source of new ones
	net  *virtual.Net
}

// grow starts the nodes in random order, each joining through a random earlier
// one, so that the ring grows by a fifth each second.
func grow(ctx context.Context, cfg Config) (*grown, error) {
	if cfg.Nodes > MaxGrownNodes {
		return nil, fmt.Errorf("%w: a ring grown by joins has at most %d nodes, not %d", ErrConfig, MaxGrownNodes, cfg.Nodes)
	}
	ring, err := Settled(cfg)
	if err != nil {
		return nil, err
	}
	g := &grown{ring, virtual.New(ring.space, ring.neighbours, cfg.Seed)}
	if g.net.ExactLinks = cfg.ExactLinks || cfg.Matrix == nil; cfg.Matrix != nil {
		g.net.RoundTrip, g.net.Noise = cfg.Matrix.RoundTrip, noise
	}
	order := g.net.Rand.Perm(cfg.Nodes)
	g.net.Start(overlay.Config{Self: ring.peers[order[0]].ID, Found: true})
	for i := 1; i < len(order); i++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		g.net.Join(ring.peers[order[i]].ID, ring.peers[order[g.net.Rand.IntN(i)]].ID)
		g.net.Run(5 * time.Second / time.Duration(i+5))
	}
	if _, err := g.settle(ctx, g.net.CheckRing); err != nil {
		return nil, err
	}
	for end := g.net.Elapsed() + MeasuringBeats*time.Second; !g.net.ExactLinks && g.net.Elapsed() < end && ctx.Err() == nil; {
		g.net.Run(time.Second)
	}
	_, err = g.settle(ctx, g.net.CheckLinks)
	return g, err
}

// settle runs until check passes, and returns how long that took.
func (g *grown) settle(ctx context.Context, check func([]*virtual.Node) error) (time.Duration, error) {
	start, nodes := g.net.Elapsed(), g.net.Nodes()
	for {
		took, err := g.net.Elapsed()-start, check(nodes)
		switch {
		case err == nil:
			return took, nil
		case ctx.Err() != nil:
			return took, ctx.Err()
		case took > settleLimit:
			return took, fmt.Errorf("the ring did not settle in %v: %w", settleLimit, err)
		}
		g.net.Run(max(virtual.Tick, took/20))
	}
}

func (g *grown) randomMember() *virtual.Node {
	members := g.net.Members()
	return members[g.net.Rand.IntN(len(members))]
}

func (g *grown) join() *virtual.Node {
	return g.net.Join(g.ring.randomPeer().ID, g.randomMember().ID)
}

// CostStats gives the messages, counted over all nodes, that changes to a quiet
// ring cost beyond its idle traffic, with the time until every table is right again.
type CostStats struct {
	Idle         float64 `json:"idle"` // messages that a node sends each second
	Join         float64 `json:"join"`
	JoinLookups  float64 `json:"join_lookups"` // those that the joiner itself starts
	JoinSeconds  float64 `json:"join_seconds"`
	Leave        float64 `json:"leave"`
	LeaveSeconds float64 `json:"leave_seconds"`
}

// Costs grows a ring, and then has nodes join and leave it, one at a time, the given number of times.
func Costs(ctx context.Context, cfg Config, times int) (CostStats, error) {
	var stats CostStats
	if times < 1 {
		return stats, fmt.Errorf("%w: the number of changes must be at least 1, not %d", ErrConfig, times)
	}
	g, err := grow(ctx, cfg)
	if err != nil {
		return stats, err
	}
	var sent, lookups int
	var joiner overlay.ID
	g.net.OnSend = func(from, _ overlay.ID, m *overlay.Message) {
		sent++
		if m.Kind == overlay.Find && len(m.Path) == 1 && (joiner == "" || from == joiner) {
			lookups++
		}
	}
	// The window is a whole number of every idle period, so that idle traffic cancels out.
	window := 6 * time.Second
	if cfg.Matrix != nil {
		window = 10 * time.Minute // in which each round trip is measured again
		g.net.Run(window)
	}
	g.net.Run(window)
	sent = 0
	g.net.Run(window)
	perNode := float64(sent) / float64(cfg.Nodes)
	stats.Idle = perNode / window.Seconds()

	measure := func(change func()) (messages, seconds float64, err error) {
		sent, lookups = 0, 0
		change()
		took, err := g.settle(ctx, func(nodes []*virtual.Node) error {
			if err := g.net.CheckRing(nodes); err != nil {
				return err
			}
			return g.net.CheckLinks(nodes)
		})
		windows := took/window + 1
		g.net.Run(windows*window - took)
		idle := perNode * float64(windows) * float64(len(g.net.Nodes()))
		return (float64(sent) - idle) / float64(times), took.Seconds() / float64(times), err
	}
	for range times {
		messages, seconds, err := measure(func() { joiner = ""; joiner = g.join().ID })
		if err != nil {
			return stats, err
		}
		stats.Join, stats.JoinSeconds = stats.Join+messages, stats.JoinSeconds+seconds
		stats.JoinLookups += float64(lookups) / float64(times)
		if messages, seconds, err = measure(g.randomMember().Leave); err != nil {
			return stats, err
		}
		stats.Leave, stats.LeaveSeconds = stats.Leave+messages, stats.LeaveSeconds+seconds
	}
	return stats, nil
}
