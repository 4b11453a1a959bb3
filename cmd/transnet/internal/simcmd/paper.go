package simcmd

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/internal/chart"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

// study is how thoroughly to run a set of experiments.
type study struct {
	quick bool
	seed  uint64
}

// either picks the full value, or the one for a quick run.
func either[T any](s study, full, quick T) T {
	if s.quick {
		return quick
	}
	return full
}

// A figure is a chart with the name of its files.
type figure struct {
	name string
	chart.Chart
}

type figureSet func(context.Context, study) ([]*figure, error)

func figuresCommand(name, usage string, sets []figureSet) *cli.Command {
	return &cli.Command{
		Name: name, Usage: usage,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "out", Usage: "write the files to `DIR`"},
			&cli.BoolFlag{Name: "quick", Usage: "use fewer repeats and lookups, and finish in seconds"},
			seedFlag(),
		},
		Action: action(func(c *cli.Context) error {
			dir := c.String("out")
			if dir == "" {
				return usagef("sim %s needs --out DIR", name)
			}
			if err := os.MkdirAll(dir, 0o755); err != nil {
				return usagef("cannot use --out: %v", err)
			}
			for _, set := range sets {
				figures, err := set(c.Context, study{c.Bool("quick"), c.Uint64("seed")})
				if err != nil {
					return err
				}
				for _, f := range figures {
					paths, err := chart.Save(dir, f.name, &f.Chart)
					if err != nil {
						return err
					}
					fmt.Fprintln(c.App.Writer, strings.Join(paths, "\n"))
				}
			}
			return nil
		}),
	}
}

var paperFigures = []figureSet{
	lookupFigures(7, 3), lookupFigures(10, 4), tableFigure, loadFigure("a", 10), loadFigure("b", 11),
}

var nodesAxis = chart.Axis{Label: "nodes", Log: true}

// averaged builds the paper's ring, with one neighbour a side, 40 times for each
// size that fits in n!, and passes on the means of what measure returns.
func (s study) averaged(
	ctx context.Context, symbols int, sizes []int,
	measure func(*sim.Ring) ([]float64, error), use func(nodes float64, means []float64),
) error {
	space, err := overlay.NewSpace("sim", symbols)
	if err != nil {
		return err
	}
	repeats := either(s, 40, 2)
	for _, nodes := range sizes {
		if uint64(nodes) > space.Size() {
			continue
		}
		var means []float64
		for repeat := range repeats {
			if err := ctx.Err(); err != nil {
				return err
			}
			ring, err := sim.Settled(sim.Config{Nodes: nodes, Symbols: symbols, Neighbours: 1, Seed: s.seed*1000 + uint64(repeat)})
			if err != nil {
				return err
			}
			values, err := measure(ring)
			if err != nil {
				return err
			}
			if means == nil {
				means = make([]float64, len(values))
			}
			for i, v := range values {
				means[i] += v / float64(repeats)
			}
		}
		use(float64(nodes), means)
	}
	return nil
}

func paperFigure(number int, title string, y chart.Axis) *figure {
	return &figure{fmt.Sprintf("figure-%02d", number), chart.Chart{
		Title: fmt.Sprintf("Figure %d. %s", number, title),
		X:     nodesAxis,
		Y:     y,
	}}
}

// lookupFigures makes the paper's three figures for one number of symbols: first, first+2 and first+4.
func lookupFigures(symbols, first int) figureSet {
	return func(ctx context.Context, s study) ([]*figure, error) {
		hops := chart.Axis{Label: "mean hops", Max: 7}
		greedy := paperFigure(first, fmt.Sprintf("Greedy routing, n = %d", symbols), hops)
		heuristic := paperFigure(first+2, fmt.Sprintf("Heuristic routing, n = %d", symbols), hops)
		success := paperFigure(first+4, fmt.Sprintf("Success of the heuristic, n = %d", symbols),
			chart.Axis{Label: "lookups that succeed (%)", Min: 99, Max: 100.1})
		measure := func(ring *sim.Ring) (values []float64, err error) {
			for _, routing := range allRoutings {
				stats, err := ring.Hops(ctx, routing, either(s, 100*100, 1000))
				if err != nil {
					return nil, err
				}
				values = append(values, stats.Mean, stats.Success)
			}
			return values, nil
		}
		err := s.averaged(ctx, symbols, []int{100, 500, 1000, 5000, 10_000}, measure, func(nodes float64, means []float64) {
			for i, routing := range allRoutings {
				if routing != sim.Heuristic {
					greedy.Add(routing.String(), nodes, means[2*i])
				} else {
					success.Add(routing.String(), nodes, 100*means[2*i+1])
				}
				if routing != sim.Greedy {
					heuristic.Add(routing.String(), nodes, means[2*i])
				}
			}
		})
		return []*figure{greedy, heuristic, success}, err
	}
}

// sweep adds a series to f for each number of symbols, with the mean of measure at each size.
func (s study) sweep(ctx context.Context, f *figure, symbols, sizes []int, measure func(*sim.Ring) float64) error {
	values := func(ring *sim.Ring) ([]float64, error) { return []float64{measure(ring)}, nil }
	for _, n := range symbols {
		add := func(nodes float64, means []float64) { f.Add(fmt.Sprint("n = ", n), nodes, means[0]) }
		if err := s.averaged(ctx, n, sizes, values, add); err != nil {
			return err
		}
	}
	return nil
}

func tableFigure(ctx context.Context, s study) ([]*figure, error) {
	f := paperFigure(9, "Size of the routing table", chart.Axis{Label: "mean distinct peers", Max: 40})
	measure := func(ring *sim.Ring) float64 { return ring.Tables(sim.Hybrid).Mean }
	sizes := []int{10, 100, 500, 1000, 2520, 5000, 10_000, 20_160, 40_000}
	return []*figure{f}, s.sweep(ctx, f, []int{7, 8, 9}, sizes, measure)
}

func loadFigure(scheme string, number int) figureSet {
	return func(ctx context.Context, s study) ([]*figure, error) {
		f := paperFigure(number, "Deviation from an even load, scheme "+strings.ToUpper(scheme),
			chart.Axis{Label: "mean of A", Log: true, Min: 0.01, Max: 10})
		measure := func(ring *sim.Ring) float64 { return ring.Load(schemes[scheme](ring.Space())).Deviation }
		return []*figure{f}, s.sweep(ctx, f, []int{5, 7, 10}, []int{5, 10, 100, 500, 1000, 5000, 10_000}, measure)
	}
}
