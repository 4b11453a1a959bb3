package sim

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/internal/virtual"
)

// maxLookupRate bounds the lookups a second, and so those in flight.
const maxLookupRate = 100_000

// ChurnConfig describes a ring whose nodes are steadily replaced.
type ChurnConfig struct {
	Config
	Rule     overlay.Rule
	Duration time.Duration // of virtual time
	Rate     float64       // the share of the nodes replaced each minute, from 0 to 10
	Crashes  float64       // the share of those that die without notice, from 0 to 1
	Lookups  int           // spread evenly over Duration
}

// ChurnStats sums up a run of Churn. A lookup succeeds if it ends at the node that was the first live member at or
// after its target, either when the lookup began or when it ended.
type ChurnStats struct {
	HopStats
	Joins    int     `json:"joins"`
	Leaves   int     `json:"leaves"`
	Crashes  int     `json:"crashes"`
	Messages float64 `json:"messages"`       // that a node sends each second, lookups included
	Latency  float64 `json:"mean_seconds"`   // of a successful lookup, at 10 to 20 ms a message
	Repair   float64 `json:"repair_seconds"` // from the end of the churn until every neighbour list is right
}

// Churn grows a ring, and then makes lookups while its nodes come and go.
func Churn(ctx context.Context, cfg ChurnConfig) (ChurnStats, error) {
	switch {
	case cfg.Nodes < 2:
		return ChurnStats{}, fmt.Errorf("%w: churn needs at least 2 nodes", ErrConfig)
	case cfg.Duration < virtual.Tick:
		return ChurnStats{}, fmt.Errorf("%w: the duration must be at least 100ms", ErrConfig)
	case float64(cfg.Lookups) > maxLookupRate*cfg.Duration.Seconds():
		return ChurnStats{}, fmt.Errorf("%w: at most %d lookups fit in a second of the duration", ErrConfig, maxLookupRate)
	case !(cfg.Rate >= 0 && cfg.Rate <= 10):
		return ChurnStats{}, fmt.Errorf("%w: the rate must be from 0 to 10", ErrConfig)
	case !(cfg.Crashes >= 0 && cfg.Crashes <= 1):
		return ChurnStats{}, fmt.Errorf("%w: the share of crashes must be from 0 to 1", ErrConfig)
	}
	g, err := grow(ctx, cfg.Config)
	if err != nil {
		return ChurnStats{}, err
	}
	c := &churn{grown: g, cfg: cfg}
	var sent, asked int
	g.net.OnSend = func(_, _ overlay.ID, _ *overlay.Message) { sent++ }
	for elapsed := virtual.Tick; elapsed <= cfg.Duration; elapsed += virtual.Tick {
		if err := ctx.Err(); err != nil {
			return c.stats, err
		}
		for range int(math.Round(elapsed.Minutes()*cfg.Rate*float64(cfg.Nodes))) - c.stats.Joins {
			c.replaceOne()
		}
		members := g.net.Members()
		for due := int(math.Round(float64(cfg.Lookups) * elapsed.Seconds() / cfg.Duration.Seconds())); asked < due; asked++ {
			c.lookup(members)
		}
		g.net.Run(virtual.Tick)
	}
	c.stats.Messages = float64(sent) / float64(cfg.Nodes) / cfg.Duration.Seconds()

	// A joiner whose one contact has gone would wait for ever; an operator would give it another.
	for _, node := range g.net.Nodes() {
		if !node.View().Joined {
			node.Meet(node.Uptime(), g.randomMember().ID)
		}
	}
	repair, err := g.settle(ctx, g.net.CheckRing)
	g.net.Run(15 * time.Second) // for the last lookups to end
	c.summarise(repair)
	return c.stats, err
}

type churn struct {
	*grown
	cfg      ChurnConfig
	stats    ChurnStats
	answered int // lookups whose asker lived to see them end
	waited   time.Duration
}

func (c *churn) replaceOne() {
	switch node := c.randomMember(); {
	case len(c.net.Members()) == 1:
	case c.net.Rand.Float64() < c.cfg.Crashes:
		node.Kill()
		c.stats.Crashes++
	default:
		node.Leave()
		c.stats.Leaves++
	}
	c.join()
	c.stats.Joins++
}

func (c *churn) lookup(members []*virtual.Node) {
	asker, pos, start := members[c.net.Rand.IntN(len(members))], c.ring.randomPosition(), c.net.Elapsed()
	ownerThen := members[virtual.Owner(members, pos)].Peer
	asker.Lookup(asker.Uptime(), pos, c.cfg.Rule, func(route overlay.Route, err error) {
		c.answered++
		if err != nil {
			return
		}
		if route.Owner != ownerThen {
			if now := c.net.Members(); route.Owner != now[virtual.Owner(now, pos)].Peer {
				return
			}
		}
		c.stats.count(route.Hops())
		c.waited += c.net.Elapsed() - start
	})
}

func (c *churn) summarise(repair time.Duration) {
	c.stats.summarise(c.answered)
	c.stats.Repair = repair.Seconds()
	if c.stats.Success > 0 {
		c.stats.Latency = c.waited.Seconds() / (c.stats.Success * float64(c.answered))
	}
	nodes := c.net.Nodes()
	for _, node := range nodes {
		c.stats.Links += float64(node.View().Degree()) / float64(len(nodes))
	}
}
