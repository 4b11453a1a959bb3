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

// noise is the greatest fraction by which a message may take longer than the matrix says.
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
	if g.net.ExactLinks {
		_, err = g.settle(ctx, g.net.CheckLinks)
		return g, err
	}
	// In a large ring some node is always changing a link, so there is no settled state to wait for.
	for beat := 0; beat < MeasuringBeats && ctx.Err() == nil; beat++ {
		g.net.Run(time.Second)
	}
	return g, ctx.Err()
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
