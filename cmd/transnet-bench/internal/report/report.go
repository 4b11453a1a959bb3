// Package report prints what the benchmarks find.
package report

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/trans-net/transnet/internal/markdown"
)

// An Output takes each finding both as Markdown and as JSON, and prints the one that was asked for.
type Output struct {
	W    io.Writer
	JSON bool
	Err  error // the first write that failed
}

// Paragraph prints Markdown.
func (o *Output) Paragraph(format string, args ...any) {
	if !o.JSON {
		_, err := fmt.Fprintf(o.W, format+"\n\n", args...)
		o.Err = cmp.Or(o.Err, err)
	}
}

// Table prints a table under a heading, unless it has no rows.
func (o *Output) Table(title string, t markdown.Table) {
	if len(t) > 1 {
		o.Paragraph("### %s\n\n%s", title, t)
	}
}

// Line prints JSON.
func (o *Output) Line(v any) {
	if o.JSON {
		o.Err = cmp.Or(o.Err, json.NewEncoder(o.W).Encode(v))
	}
}

// Figure formats a number with three digits, or with all those before the point if there are more.
func Figure(x float64) string {
	switch size := math.Abs(x); {
	case size >= 99.95 || x == 0:
		return humanize.Comma(int64(math.Round(x)))
	case size >= 9.995:
		return strconv.FormatFloat(x, 'f', 1, 64)
	case size >= 0.9995:
		return strconv.FormatFloat(x, 'f', 2, 64)
	}
	return strconv.FormatFloat(x, 'f', 3, 64)
}

// Machine describes the hardware and the build, with the versions of the given modules.
func Machine(modules ...string) string {
	model := runtime.GOARCH
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo") // Linux only
	if match := regexp.MustCompile(`model name\s*:(.*)`).FindSubmatch(cpuinfo); match != nil {
		model = strings.TrimSpace(string(match[1]))
	}
	text := fmt.Sprintf("%d cores of %s, %s, %s", runtime.GOMAXPROCS(0), model, runtime.GOOS, runtime.Version())
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, dep := range info.Deps {
			if slices.Contains(modules, dep.Path) {
				text += ", " + dep.Path + " " + dep.Version
			}
		}
		for _, setting := range info.Settings {
			if setting.Key == "CGO_ENABLED" {
				text += ", CGO_ENABLED=" + setting.Value
			}
		}
	}
	return text + "."
}
