package web

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

const (
	maxLookups    = 20_000 // for each point of a chart
	maxChurnNodes = 100    // each runs the whole upkeep protocol
	churnTime     = 20 * time.Second
	loadRepeats   = 5 // a single ring's fullest node is mostly luck
)

var routings = []sim.Routing{sim.Hybrid, sim.Greedy, sim.Heuristic, sim.Chord}

type chart struct {
	Title  string   `json:"title"`
	X      string   `json:"x"`
	Y      string   `json:"y"`
	YFrom  float64  `json:"y_from"` // the y axis starts here or lower
	LogX   bool     `json:"log_x"`
	Series []series `json:"series"`
}

type series struct {
	Name   string       `json:"name"`
	Points [][2]float64 `json:"points"`
}

func (c *chart) plot(name string, x, y float64) {
	for i, s := range c.Series {
		if s.Name == name {
			c.Series[i].Points = append(s.Points, [2]float64{x, y})
			return
		}
	}
	c.Series = append(c.Series, series{name, [][2]float64{{x, y}}})
}

// An experiment is a request to measure something with a network's settings.
type experiment struct {
	Network network `json:"network"`
	Name    string  `json:"name"`
	Lookups int     `json:"lookups"`
}

func runExperiment(ctx context.Context, e experiment) ([]chart, error) {
	if err := within("lookups", e.Lookups, 1, maxLookups); err != nil {
		return nil, err
	}
	ring, err := e.Network.build()
	if err != nil {
		return nil, err
	}
	switch e.Name {
	case "hops":
		return e.hops(ctx, ring)
	case "growth":
		return e.growth(ctx, ring.Space())
	case "load":
		return e.load(ctx, ring.Space())
	case "faults":
		return e.faults(ctx, len(ring.Peers()))
	case "churn":
		return e.churn(ctx, min(len(ring.Peers()), maxChurnNodes))
	}
	return nil, invalidf("unknown experiment %.64q: use hops, growth, load, faults or churn", e.Name)
}

// hops measures the ring as it stands, with its dead nodes.
func (e experiment) hops(ctx context.Context, ring *sim.Ring) ([]chart, error) {
	exactly := chart{Title: "Length of a lookup", X: "hops", Y: "% of lookups"}
	atMost := chart{Title: "Lookups that have reached the owner", X: "hops", Y: "% of lookups"}
	for _, routing := range routings {
		stats, err := ring.Hops(ctx, routing, e.Lookups)
		if err != nil {
			return nil, err
		}
		var done int
		for hops, count := range stats.Histogram {
			done += count
			exactly.plot(fmt.Sprintf("%v (mean %.2f)", routing, stats.Mean), float64(hops), 100*float64(count)/float64(e.Lookups))
			atMost.plot(routing.String(), float64(hops), 100*float64(done)/float64(e.Lookups))
		}
	}
	return []chart{exactly, atMost}, nil
}

// sizes returns the ring sizes for a chart, from 3 nodes up to as many as the space and maxNodes allow.
func sizes(space overlay.Space) []int {
	most := int(min(space.Size(), maxNodes))
	return append(slices.DeleteFunc([]int{3, 10, 30, 100, 300, 1000, 3000}, func(size int) bool { return size >= most }), most)
}

func (e experiment) growth(ctx context.Context, space overlay.Space) ([]chart, error) {
	hops := chart{Title: "Lookup cost", X: "nodes", Y: "mean hops", LogX: true}
	links := chart{Title: "Routing table", X: "nodes", Y: "distinct links", LogX: true}
	success := chart{Title: "Lookups that reach the owner", X: "nodes", Y: "% of lookups", YFrom: 99, LogX: true}
	for _, nodes := range sizes(space) {
		ring, err := sim.Settled(e.Network.config(nodes))
		if err != nil {
			return nil, err
		}
		for _, routing := range routings {
			stats, err := ring.Hops(ctx, routing, e.Lookups)
			if err != nil {
				return nil, err
			}
			hops.plot(routing.String(), float64(nodes), stats.Mean)
			success.plot(routing.String(), float64(nodes), 100*stats.Success)
			if routing == sim.Hybrid || routing == sim.Chord { // the overlay's rules share one table
				links.plot(routing.String(), float64(nodes), stats.Links)
			}
		}
	}
	return []chart{hops, links, success}, nil
}

func (e experiment) load(ctx context.Context, space overlay.Space) ([]chart, error) {
	deviation := chart{Title: "Deviation from a fair share of keys", X: "nodes", Y: "mean deviation", LogX: true}
	fullest := chart{Title: "The fullest node", X: "nodes", Y: "times a fair share", LogX: true}
	schemes := []overlay.Scheme{overlay.SchemeA(space), overlay.SchemeB(space, 1)}
	for _, nodes := range sizes(space) {
		var sums [2]sim.LoadStats
		for repeat := range uint64(loadRepeats) {
			cfg := e.Network.config(nodes)
			cfg.Seed += repeat
			ring, err := sim.Settled(cfg)
			if err := cmp.Or(err, ctx.Err()); err != nil {
				return nil, err
			}
			for i, scheme := range schemes {
				stats := ring.Load(scheme)
				sums[i].Deviation += stats.Deviation
				sums[i].Fullest += stats.Fullest
			}
		}
		for i, name := range []string{"scheme A", "scheme B"} {
			deviation.plot(name, float64(nodes), sums[i].Deviation/loadRepeats)
			fullest.plot(name, float64(nodes), sums[i].Fullest/loadRepeats)
		}
	}
	return []chart{deviation, fullest}, nil
}

func (e experiment) faults(ctx context.Context, nodes int) ([]chart, error) {
	success := chart{Title: "Lookups that reach the live successor", X: "% of nodes dead", Y: "% of lookups", YFrom: 99}
	hops := chart{Title: "Cost of those lookups", X: "% of nodes dead", Y: "mean hops"}
	for percent := 0; percent <= 50; percent += 10 {
		ring, err := sim.Settled(e.Network.config(nodes))
		if err != nil {
			return nil, err
		}
		ring.KillRandom(nodes * percent / 100)
		for _, routing := range routings {
			stats, err := ring.Hops(ctx, routing, e.Lookups)
			if err != nil {
				return nil, err
			}
			success.plot(routing.String(), float64(percent), 100*stats.Success)
			hops.plot(routing.String(), float64(percent), stats.Mean)
		}
	}
	return []chart{success, hops}, nil
}

func (e experiment) churn(ctx context.Context, nodes int) ([]chart, error) {
	x := fmt.Sprintf("%% of %d nodes replaced each minute", nodes)
	success := chart{Title: "Lookups that reach the owner", X: x, Y: "% of lookups", YFrom: 99}
	latency := chart{Title: "Time of a lookup, at 10 to 20 ms a message", X: x, Y: "mean milliseconds"}
	for _, percent := range []float64{0, 25, 50, 100} {
		stats, err := sim.Churn(ctx, sim.ChurnConfig{
			Config: e.Network.config(nodes), Rule: overlay.Hybrid,
			Duration: churnTime, Rate: percent / 100, Crashes: 0.5, Lookups: e.Lookups,
		})
		if err != nil {
			return nil, err
		}
		success.plot(sim.Hybrid.String(), percent, 100*stats.Success)
		latency.plot(sim.Hybrid.String(), percent, 1000*stats.Latency)
	}
	return []chart{success, latency}, nil
}
