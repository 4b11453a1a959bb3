package report

import (
	"context"
	"fmt"
	"strconv"

	"gonum.org/v1/gonum/stat"

	"github.com/trans-net/transnet/internal/chart"
	"github.com/trans-net/transnet/internal/markdown"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
	"github.com/trans-net/transnet/testground/internal/metric"
)

// A Sweep compares the hybrid lookups of runs of several sizes with the simulator's.
type Sweep struct {
	// Matrix is the latency matrix that delayed the links of the runs, or nil.
	Matrix *sim.Matrix

	sizes []size
}

type size struct {
	nodes             int
	actual, simulated lookups
}

// lookups has the means of a series. The times are in milliseconds.
type lookups struct {
	hops, time, direct float64
}

// Add takes in a run of the hops case, and simulates rings of its size.
func (s *Sweep) Add(ctx context.Context, r *Report) error {
	got := r.series[metric.Series{Phase: metric.Settled, Op: overlay.Hybrid.String()}]
	simulated, err := r.simulate(ctx, overlay.Hybrid, s.Matrix)
	if err != nil {
		return fmt.Errorf("simulating the run: %w", err)
	}
	actual := lookups{stat.Mean(got[metric.Hops], nil), stat.Mean(got[metric.Latency], nil), stat.Mean(got[metric.Direct], nil)}
	s.sizes = append(s.sizes, size{len(r.network[metric.Links]), actual, simulated})
	return nil
}

// A column is a figure that real and simulated nodes both have.
type column struct {
	title, unit string
	decimals    int
	of          func(lookups) float64
}

func (s *Sweep) columns() []column {
	columns := []column{
		{"Hops of a lookup", "mean hops", 2, func(l lookups) float64 { return l.hops }},
		{"Time of a lookup", "mean ms", 0, func(l lookups) float64 { return l.time }},
		{"That ÷ the direct round trip", "stretch", 2, func(l lookups) float64 { return l.time / max(l.direct, 1e-6) }},
	}
	if s.Matrix == nil {
		return columns[:1]
	}
	return columns
}

// Table has a row for each size.
func (s *Sweep) Table() markdown.Table {
	table := markdown.Table{{"Nodes"}}
	for _, c := range s.columns() {
		table[0] = append(table[0], "Real "+c.unit, "Simulator")
	}
	for _, z := range s.sizes {
		row := []string{strconv.Itoa(z.nodes)}
		for _, c := range s.columns() {
			row = append(row, fmt.Sprintf("%.*f", c.decimals, c.of(z.actual)), fmt.Sprintf("%.*f", c.decimals, c.of(z.simulated)))
		}
		table.Add(row...)
	}
	return table
}

// Save writes hops.csv and hops.svg.
func (s *Sweep) Save(dir string) error {
	var panels []*chart.Chart
	for _, c := range s.columns() {
		panel := &chart.Chart{Title: c.title, X: chart.Axis{Label: "nodes", Log: true}, Y: chart.Axis{Label: c.unit}, LegendBelow: true}
		for _, z := range s.sizes {
			panel.Add("real nodes", float64(z.nodes), c.of(z.actual))
			panel.Add("simulator", float64(z.nodes), c.of(z.simulated))
		}
		panels = append(panels, panel)
	}
	_, err := chart.Save(dir, "hops", panels...)
	return err
}
