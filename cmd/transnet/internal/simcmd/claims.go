package simcmd

import (
	"context"
	"fmt"
	"math"

	"github.com/trans-net/transnet/internal/chart"
	"github.com/trans-net/transnet/overlay/sim"
)

var claimFigures = []figureSet{boundsFigures, faultsFigure, costsFigure, rivalsFigure}

// boundsFigures tests the two bounds on hops, with the paper's one neighbour a side.
func boundsFigures(ctx context.Context, s study) ([]*figure, error) {
	const symbols = 10
	largest, x := either(s, 1_000_000, 10_000), nodesAxis
	x.Max = 1.5 * float64(largest) // leaves room for the last tick's long label
	mean := &figure{"mean-hops", chart.Chart{Title: "Mean hops and the claimed bounds, n = 10", X: x, Y: chart.Axis{Label: "mean hops"}}}
	worst := &figure{"worst-hops", chart.Chart{Title: "The longest lookup, n = 10", X: x, Y: chart.Axis{Label: "most hops"}}}
	for nodes := 100; nodes <= largest; nodes *= 10 {
		ring, err := sim.Settled(sim.Config{Nodes: nodes, Symbols: symbols, Neighbours: 1, Seed: s.seed})
		if err != nil {
			return nil, err
		}
		m := float64(nodes)
		for _, routing := range []sim.Routing{sim.Hybrid, sim.Greedy, sim.Heuristic} {
			stats, err := ring.Hops(ctx, routing, either(s, 20_000, 1000))
			if err != nil {
				return nil, err
			}
			mean.Add(routing.String(), m, stats.Mean)
			worst.Add(routing.String(), m, float64(stats.Max))
		}
		mean.Add("log_2 m", m, math.Log2(m)).Theory = true
		mean.Add("log_n m", m, math.Log(m)/math.Log(symbols)).Theory = true
		worst.Add("n - 1", m, symbols-1).Theory = true
	}
	return []*figure{mean, worst}, nil
}

func faultsFigure(ctx context.Context, s study) ([]*figure, error) {
	nodes := either(s, 10_000, 1000)
	f := &figure{"faults", chart.Chart{
		Title: fmt.Sprintf("Lookups among %d nodes with no repair, n = 20", nodes),
		X:     chart.Axis{Label: "dead nodes (%)"}, Y: chart.Axis{Label: "lookups that fail (%)", Max: 1},
	}}
	for percent := 0.0; percent <= 50; percent += 10 {
		ring, err := sim.Settled(sim.Config{Nodes: nodes, Seed: s.seed})
		if err != nil {
			return nil, err
		}
		killShare(ring, percent/100)
		for _, routing := range allRoutings {
			stats, err := ring.Hops(ctx, routing, either(s, 50_000, 1000))
			if err != nil {
				return nil, err
			}
			f.Add(routing.String(), percent, 100*(1-stats.Success))
		}
	}
	return []*figure{f}, nil
}

func costsFigure(ctx context.Context, s study) ([]*figure, error) {
	f := &figure{"costs", chart.Chart{X: chart.Axis{Label: "symbols (n)", Min: 6}, Y: chart.Axis{Label: "messages"}}}
	nodes := either(s, 500, 50)
	f.Title = fmt.Sprintf("Messages for one change among %d nodes", nodes)
	for _, symbols := range either(s, []int{7, 10, 14, 20}, []int{7, 20}) {
		costs, err := sim.Costs(ctx, sim.Config{Nodes: nodes, Symbols: symbols, Neighbours: 1, Seed: s.seed}, either(s, 20, 2))
		if err != nil {
			return nil, err
		}
		n := float64(symbols)
		f.Add("join", n, costs.Join)
		f.Add("leave", n, costs.Leave)
		f.Add("n squared", n, n*n).Theory = true
	}
	return []*figure{f}, nil
}

// rivalsFigure gives each overlay more and more links: ours by its symbols, and the others by their base.
func rivalsFigure(ctx context.Context, s study) ([]*figure, error) {
	nodes := either(s, 10_000, 1000)
	f := &figure{"rivals", chart.Chart{
		Title: fmt.Sprintf("Hops against links among %d nodes", nodes),
		X:     chart.Axis{Label: "mean links", Min: 20}, Y: chart.Axis{Label: "mean hops", Min: 2}, LegendRight: true,
	}}
	measure := func(cfg sim.Config, routings ...sim.Routing) error {
		cfg.Nodes, cfg.Seed = nodes, s.seed
		ring, err := sim.Settled(cfg)
		if err != nil {
			return err
		}
		for _, routing := range routings {
			stats, err := ring.Hops(ctx, routing, either(s, 10_000, 500))
			if err != nil {
				return err
			}
			if stats.Links < 80 && stats.Mean < 8 { // the rest would squeeze the others into a corner
				f.Add(routing.String(), stats.Links, stats.Mean)
			}
		}
		return nil
	}
	for _, symbols := range either(s, []int{8, 10, 12, 14, 17, 20}, []int{8, 20}) {
		if err := measure(sim.Config{Symbols: symbols}, sim.Hybrid, sim.Shortest); err != nil {
			return nil, err
		}
	}
	for _, base := range either(s, []int{2, 3, 4, 6, 8, 10, 12, 16, 20, 26, 32}, []int{2, 16}) {
		if err := measure(sim.Config{Base: base}, sim.WideChord, sim.Koorde, sim.Baton); err != nil {
			return nil, err
		}
	}
	return []*figure{f}, nil
}
