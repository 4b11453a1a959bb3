package report

import (
	"fmt"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"

	"github.com/trans-net/transnet/testground/internal/metric"
)

// SavePlot draws the hop histograms, in the format that the file's extension names. For a churn run it shows the phase
// in which nodes depart.
func (r *Report) SavePlot(path string) error {
	phase := metric.Settled
	if slices.ContainsFunc(r.sorted(), func(s metric.Series) bool { return s.Phase == metric.Churning }) {
		phase = metric.Churning
	}
	shown := slices.DeleteFunc(r.sorted(), func(s metric.Series) bool { return s.Phase != phase || r.histogram(s) == nil })
	var labels []string
	for _, series := range shown {
		for bin := len(labels); bin < len(r.histogram(series)); bin++ {
			labels = append(labels, binLabel(bin))
		}
	}
	if len(labels) == 0 {
		return fmt.Errorf("no operation in the %s ring was answered, so there is nothing to plot", phase)
	}

	const width, height = 18 * vg.Centimeter, 10 * vg.Centimeter
	p := plot.New()
	p.Title.Text = fmt.Sprintf("Hops in a %s ring of %d nodes", phase, len(r.network[metric.Links]))
	p.X.Label.Text, p.Y.Label.Text = "Hops", "Percent of operations"
	p.Legend.Top = true
	barWidth := width * 0.6 / font.Length(len(labels)*len(shown))
	for i, series := range shown {
		bars, err := plotter.NewBarChart(plotter.Values(r.histogram(series)), barWidth)
		if err != nil {
			return err
		}
		bars.Color, bars.LineStyle.Width = plotutil.Color(i), 0
		bars.Offset = barWidth * font.Length(2*i-len(shown)+1) / 2
		p.Add(bars)
		p.Legend.Add(series.Op, bars)
	}
	p.NominalX(labels...)
	p.X.Min, p.X.Max = -0.5, float64(len(labels))-0.5
	p.Y.Max *= 1.25 // room for the legend
	return p.Save(width, height, path)
}
