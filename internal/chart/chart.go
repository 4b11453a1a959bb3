// Package chart draws line charts, and saves them with their data.
package chart

import (
	"bytes"
	"encoding/csv"
	"errors"
	"image/color"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// A Chart has some lines on one pair of axes. Its legend is at the top left, unless it says otherwise.
type Chart struct {
	Title                    string
	X, Y                     Axis
	LegendRight, LegendBelow bool

	series []*Series
}

// An Axis covers at least the span from Min to Max, so by default a linear axis starts at 0.
type Axis struct {
	Label    string
	Log      bool
	Min, Max float64
}

// A Series is one line.
type Series struct {
	Theory bool // a formula, not a measurement

	name   string
	points plotter.XYs
}

// Add appends a point to the named series, which it starts if need be.
func (f *Chart) Add(name string, x, y float64) *Series {
	i := slices.IndexFunc(f.series, func(s *Series) bool { return s.name == name })
	if i < 0 {
		i, f.series = len(f.series), append(f.series, &Series{name: name})
	}
	f.series[i].points = append(f.series[i].points, plotter.XY{X: x, Y: y})
	return f.series[i]
}

// Top returns the largest y, or 0.
func (f *Chart) Top() (top float64) {
	for _, s := range f.series {
		_, _, _, highest := plotter.XYRange(s.points)
		top = max(top, highest)
	}
	return top
}

// Save writes charts that share their x axis to name.csv, and side by side to name.svg. It returns those paths.
func Save(dir, name string, panels ...*Chart) ([]string, error) {
	width := 14 * vg.Centimeter
	if len(panels) > 1 {
		width = vg.Length(9*len(panels)) * vg.Centimeter
	}
	canvas, tiles := vgsvg.New(width, 9*vg.Centimeter), draw.Tiles{Rows: 1, Cols: len(panels)}
	for i, panel := range panels {
		p, err := panel.plot()
		if err != nil {
			return nil, err
		}
		p.Draw(tiles.At(draw.New(canvas), i, 0))
	}
	var svg bytes.Buffer
	_, _ = canvas.WriteTo(&svg) // a Buffer does not fail
	data, picture := filepath.Join(dir, name+".csv"), filepath.Join(dir, name+".svg")
	return []string{data, picture}, errors.Join(os.WriteFile(data, table(panels), 0o644), os.WriteFile(picture, svg.Bytes(), 0o644))
}

// table returns CSV with a row for each x and a column for each series.
func table(panels []*Chart) []byte {
	header := []string{panels[0].X.Label}
	var all []*Series
	var xs []float64
	for _, panel := range panels {
		for _, s := range panel.series {
			name := s.name
			if len(panels) > 1 {
				name += ": " + panel.Y.Label
			}
			header, all = append(header, name), append(all, s)
			for _, p := range s.points {
				xs = append(xs, p.X)
			}
		}
	}
	slices.Sort(xs)
	rows := [][]string{header}
	for _, x := range slices.Compact(xs) {
		row := make([]string, len(header))
		row[0] = number(x)
		for i, s := range all {
			if j := slices.IndexFunc(s.points, func(p plotter.XY) bool { return p.X == x }); j >= 0 {
				row[1+i] = number(s.points[j].Y)
			}
		}
		rows = append(rows, row)
	}
	var out bytes.Buffer
	_ = csv.NewWriter(&out).WriteAll(rows) // a Buffer does not fail
	return out.Bytes()
}

func number(x float64) string { return strconv.FormatFloat(math.Round(x*1e4)/1e4, 'f', -1, 64) }

// The colours are Okabe and Ito's, which stay distinct for colour-blind readers.
var (
	colours = []color.RGBA{
		{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255},
		{204, 121, 167, 255}, {230, 159, 0, 255}, {0, 0, 0, 255},
	}
	glyphs = []draw.GlyphDrawer{
		draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{},
		draw.RingGlyph{}, draw.CrossGlyph{}, draw.PlusGlyph{},
	}
)

func (f *Chart) plot() (*plot.Plot, error) {
	p := plot.New()
	p.Title.Text, p.Title.Padding = f.Title, 6
	p.Legend.Top, p.Legend.Left, p.Legend.XOffs = !f.LegendBelow, true, 6
	if f.LegendRight {
		p.Legend.Left, p.Legend.XOffs = false, -6
	}
	p.Legend.Padding = 2
	for _, text := range []*font.Font{
		&p.Title.TextStyle.Font, &p.Legend.TextStyle.Font,
		&p.X.Label.TextStyle.Font, &p.Y.Label.TextStyle.Font, &p.X.Tick.Label.Font, &p.Y.Tick.Label.Font,
	} {
		text.Variant, text.Size = "Sans", 9
	}
	p.Title.TextStyle.Font.Size = 11
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{230}, color.Gray{230}
	p.Add(grid)
	for i, s := range f.series {
		line, dots, err := plotter.NewLinePoints(s.points)
		if err != nil {
			return nil, err
		}
		line.Color, line.Width = colours[i%len(colours)], 1.2
		dots.Color, dots.Shape = line.Color, glyphs[i%len(glyphs)]
		if s.Theory {
			line.Dashes = []vg.Length{4, 3}
			p.Add(line)
			p.Legend.Add(s.name, line)
		} else {
			p.Add(line, dots)
			p.Legend.Add(s.name, line, dots)
		}
	}
	f.X.apply(&p.X)
	f.Y.apply(&p.Y)
	return p, nil
}

func (a Axis) apply(to *plot.Axis) {
	to.Label.Text, to.Max = a.Label, max(to.Max, a.Max)
	if !a.Log || a.Min > 0 {
		to.Min = min(to.Min, a.Min)
	}
	if a.Log {
		to.Scale, to.Tick.Marker = plot.LogScale{}, plot.TickerFunc(plainLogTicks)
		if to.Max < 10*to.Min {
			to.Min = math.Pow(10, math.Floor(math.Log10(to.Min))) // so that the axis has at least one label
		}
		to.Max *= 1.6 // room for the last label
		return
	}
	to.Tick.Marker = plot.TickerFunc(roundTicks)
	to.Max += (to.Max - to.Min) / 25
}

// roundTicks labels about half a dozen multiples of 1, 2 or 5 times a power of ten.
func roundTicks(lowest, highest float64) []plot.Tick {
	step := math.Pow(10, math.Floor(math.Log10(highest-lowest))-1)
	for _, factor := range []float64{2, 2.5, 2, 2} {
		if (highest-lowest)/step > 8 {
			step *= factor
		}
	}
	var ticks []plot.Tick
	for i := math.Ceil(lowest/step - 1e-9); i*step <= highest; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: number(math.Abs(i * step))})
	}
	return ticks
}

// plainLogTicks labels the powers of ten without exponents.
func plainLogTicks(lowest, highest float64) []plot.Tick {
	ticks := plot.LogTicks{}.Ticks(lowest, highest)
	for i, tick := range ticks {
		if tick.Label != "" {
			ticks[i].Label = number(tick.Value)
		}
	}
	return ticks
}
