// Command summary draws the plot that opens docs/reference/performance.md. It reads the JSON Lines of the
// benchmarks beside Kademlia and etcd, and prints an SVG file.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"image/color"
	"io"
	"os"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A line has the rates of one case. The rates of the systems that its benchmark did not run are 0.
type line struct {
	Case       string  `json:"case"`
	Callers    int     `json:"callers"`
	Ours       float64 `json:"ours"`
	Etcd       float64 `json:"etcd"`
	KadDefault float64 `json:"kad_default"`
	KadK3      float64 `json:"kad_k3"`
}

var peers = []struct {
	name   string
	rate   func(line) float64
	colour color.RGBA
	glyph  draw.GlyphDrawer
}{
	{"etcd", func(l line) float64 { return l.Etcd }, color.RGBA{0, 114, 178, 255}, draw.CircleGlyph{}},
	{"Kademlia, bucket size 3", func(l line) float64 { return l.KadK3 }, color.RGBA{0, 158, 115, 255}, draw.PyramidGlyph{}},
	{"Kademlia, defaults", func(l line) float64 { return l.KadDefault }, color.RGBA{213, 94, 0, 255}, draw.BoxGlyph{}},
}

func main() {
	if err := run(os.Stdin, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "summary:", err)
		os.Exit(1)
	}
}

func run(in io.Reader, out io.Writer) error {
	lines, err := read(in)
	if err != nil {
		return err
	}
	p, err := draft(lines)
	if err != nil {
		return err
	}
	picture, err := p.WriterTo(16*vg.Centimeter, vg.Length(3+len(lines)/2)*vg.Centimeter, "svg")
	if err == nil {
		_, err = picture.WriteTo(out)
	}
	return err
}

// read decodes the lines. It leaves out Kademlia's cases with one caller, which add little to the others.
func read(in io.Reader) (lines []line, _ error) {
	for decoder, number := json.NewDecoder(in), 1; decoder.More(); number++ {
		var l line
		if err := decoder.Decode(&l); err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
		if l.Ours > 0 && (l.Etcd > 0 || l.KadDefault+l.KadK3 > 0 && l.Callers > 1) {
			lines = append(lines, l)
		}
	}
	if len(lines) == 0 {
		return nil, errors.New("the input has no line from a benchmark run with --json")
	}
	return lines, nil
}

// draft builds the plot, with a row for each line and the first at the top.
func draft(lines []line) (*plot.Plot, error) {
	slices.Reverse(lines)
	p := plot.New()
	p.X.Label.Text, p.X.Scale = "operations a second, ours ÷ the peer's", plot.LogScale{}
	var ticks plot.ConstantTicks
	for _, ratio := range []float64{0.5, 1, 2, 5, 10, 20, 50, 100, 200} {
		ticks = append(ticks, plot.Tick{Value: ratio, Label: fmt.Sprint(ratio)})
	}
	p.X.Tick.Marker = ticks
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{230}, color.Gray{230}
	p.Add(grid)
	for _, peer := range peers {
		var ratios plotter.XYs
		for row, l := range lines {
			if rate := peer.rate(l); rate > 0 {
				ratios = append(ratios, plotter.XY{X: l.Ours / rate, Y: float64(row)})
			}
		}
		marks, err := plotter.NewScatter(ratios)
		if err != nil {
			return nil, err
		}
		marks.Color, marks.Shape, marks.Radius = peer.colour, peer.glyph, 3.5
		p.Add(marks)
		p.Legend.Add(peer.name, marks)
	}
	var labels []string
	for _, l := range lines {
		labels = append(labels, fmt.Sprintf("%s, %d at once", l.Case, l.Callers))
	}
	p.NominalY(labels...)
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = min(p.X.Min, 1), 1.3*p.X.Max, -0.5, float64(len(lines))-0.5
	p.Legend.Top, p.Legend.Padding = true, 2
	for _, text := range []*font.Font{
		&p.Legend.TextStyle.Font, &p.X.Label.TextStyle.Font, &p.X.Tick.Label.Font, &p.Y.Tick.Label.Font,
	} {
		text.Variant, text.Size = "Sans", 9
	}
	return p, nil
}
