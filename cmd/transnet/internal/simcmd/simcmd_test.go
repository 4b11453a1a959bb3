package simcmd

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"
)

func run(t *testing.T, line string, more ...string) (string, error) {
	var out bytes.Buffer
	app := &cli.App{Commands: []*cli.Command{Command()}, Writer: &out, ExitErrHandler: func(*cli.Context, error) {}}
	err := app.RunContext(t.Context(), append(strings.Fields("transnet sim "+line), more...))
	return out.String(), err
}

func TestExperiments(t *testing.T) {
	for _, c := range []struct {
		line, field string
		rows        int
		low, high   float64
	}{
		{"hops --nodes 1000 --lookups 2000", "mean", 1, 2, 2.3},
		{"hops --nodes 1 --routing all --lookups 10", "success", 4, 1, 1},
		{"hops --nodes 40 --grown --routing greedy,chord --lookups 100", "success", 2, 1, 1},
		{"hops --routing koorde,baton,pancake,star,shortest --lookups 100", "nodes", 5, 5040, 5040},
		{"hops --nodes 30,10,20 --routing hybrid,chord --lookups 100", "nodes", 6, 10, 30},
		{"hops --nodes 40 --rtt world --lookups 1000", "stretch", 1, 0.9, 1.25},
		{"hops --nodes 1000 --rtt world --exact-links --lookups 1000", "stretch", 1, 2, 2.4},
		{"hops --nodes 120 --routing star --lookups 100", "symbols", 1, 5, 5},
		{"hops --nodes 300 --routing rivals --lookups 100", "success", 5, 1, 1},
		{"tables --symbols 4 --nodes 24 --routing rivals", "nodes", 7, 24, 24},
		{"traffic --nodes 100 --routing koorde,baton --base 3 --lookups 100", "base", 2, 3, 3},
		{"tables --nodes 10", "mean", 2, 9, 9},
		{"load --nodes 120 --symbols 5 --scheme B", "fullest", 1, 1, 1},
		{"faults --nodes 500 --dead 30%,0.3 --lookups 500", "dead", 2, 0.3, 0.3},
		{"churn --nodes 20 --duration 10s --rate 0.6 --lookups 100", "joins", 1, 2, 2},
		{"costs --nodes 10 --changes 1", "idle", 1, 4, 4},
		{"range --nodes 120 --symbols 5 --width 10%", "visited", 1, 13, 13},
		{"range --nodes 2 --width 0", "visited", 1, 1, 1},
		{"traffic --nodes 2 --lookups 100", "cut_links", 2, 2, 2},
		{"paths --symbols 4", "min", 1, 6, 6},
	} {
		out, err := run(t, c.line+" --json")
		rows := strings.Split(strings.TrimSpace(out), "\n")
		if err != nil || len(rows) != c.rows {
			t.Fatalf("%s: %v\n%s", c.line, err, out)
		}
		for _, row := range rows {
			var fields map[string]json.RawMessage
			err := json.Unmarshal([]byte(row), &fields)
			if got, bad := strconv.ParseFloat(string(fields[c.field]), 64); err != nil || bad != nil || got < c.low || got > c.high {
				t.Errorf("%s: want %s from %v to %v in %s", c.line, c.field, c.low, c.high, row)
			}
		}
		if again, _ := run(t, c.line+" --json"); again != out {
			t.Errorf("%s gave two results:\n%s%s", c.line, out, again)
		}
		if plain, err := run(t, c.line); err != nil || strings.Count(plain, "\n") != c.rows+1 || strings.Contains(plain, "%!") {
			t.Errorf("%s: %v\n%s", c.line, err, plain)
		}
	}
}

func TestASweepWritesItsCurve(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	if _, err := run(t, "hops --nodes 5,10 --rtt world --lookups 100 --out", dir); err != nil {
		t.Fatal(err)
	}
	data, _ := os.ReadFile(filepath.Join(dir, "hops.csv"))
	picture, _ := os.ReadFile(filepath.Join(dir, "hops.svg"))
	// In a ring so small, every lookup goes straight to the owner.
	want := regexp.MustCompile(`^nodes,hybrid: mean hops,hybrid: stretch\n5,0\.\d+,1\n10,0\.\d+,1\n$`)
	if !want.Match(data) || !bytes.Contains(picture, []byte(">stretch<")) {
		t.Errorf("the plot has %d bytes, and its data are\n%s", len(picture), data)
	}
}

func TestBadUsage(t *testing.T) {
	for line, want := range map[string]string{
		"hops --nodes 0":                            "--nodes must be above 0",
		"hops --nodes 7 --symbols 3":                "from 1 to 6",
		"hops --nodes 2000000000":                   "from 1 to 10000000",
		"hops --nodes 10,,20":                       "several as in",
		"hops --nodes 1" + strings.Repeat(",1", 32): "the limit is 32",
		"hops --nodes 9000,30000 --rtt world":       "at most 20000",
		"hops --rtt simcmd_test.go":                 "line 1",
		"hops --symbols 21":                         "from 3 to 20",
		"hops --neighbours 33":                      "from 1 to 32",
		"hops --lookups -1":                         "--lookups",
		"hops --routing fast":                       `"fast"`,
		"hops --grown --nodes 100000":               "at most 20000",
		"hops --routing star --nodes 100":           "a node for each permutation",
		"hops --routing koorde --base 1":            "from 2 to 256",
		"hops 1000":                                 "only flags",
		"load --scheme c":                           `"c"`,
		"faults --dead 30":                          "30%",
		"faults --dead NaN":                         "NaN",
		"churn --routing chord":                     "cannot run chord",
		"churn --rate -1":                           "rate",
		"churn --duration 0s":                       "duration",
		"costs --changes 0":                         "changes",
		"traffic --nodes 1000000":                   "at most",
		"paths --symbols 7":                         "from 3 to 6",
		"paper":                                     "--out",
		"paper --out simcmd_test.go/in":             "--out",
	} {
		out, err := run(t, line)
		var exit cli.ExitCoder
		if !errors.As(err, &exit) || exit.ExitCode() != exitUsage || !strings.Contains(err.Error(), want) || out != "" {
			t.Errorf("%s: got %v and %q, want bad usage naming %s", line, err, out, want)
		}
	}
}

func TestDisjointPathsShareNoNode(t *testing.T) {
	// Two diamonds meet at node 3: two paths share no link, but only one shares no node.
	graph := newFlowGraph([][]int{{1, 2}, {0, 3}, {0, 3}, {1, 2, 4, 5}, {3, 6}, {3, 6}, {4, 5}})
	if near, far := graph.disjointPaths(0, 3), graph.disjointPaths(0, 6); near != 2 || far != 1 {
		t.Errorf("got %d and %d paths, want 2 and 1", near, far)
	}
}

func TestFigures(t *testing.T) {
	if testing.Short() {
		t.Skip("draws every figure")
	}
	dir := t.TempDir()
	for _, command := range []string{"paper", "claims"} {
		if _, err := run(t, command+" --quick --out", dir); err != nil {
			t.Fatal(err)
		}
	}
	names := []string{"mean-hops", "worst-hops", "faults", "costs", "rivals"}
	for number := 3; number <= 11; number++ {
		names = append(names, fmt.Sprintf("figure-%02d", number))
	}
	tables := map[string][][]string{}
	for _, name := range names {
		picture, _ := os.ReadFile(filepath.Join(dir, name+".svg"))
		data, _ := os.ReadFile(filepath.Join(dir, name+".csv"))
		rows, err := csv.NewReader(bytes.NewReader(data)).ReadAll()
		if err = errors.Join(err, xml.Unmarshal(picture, new(struct{}))); err != nil || len(rows) < 3 {
			t.Fatalf("%s: %d rows, %v", name, len(rows), err)
		}
		tables[name] = rows
	}
	// At 5,000 of the 5,040 positions the heuristic all but routes on the full graph, whose mean distance is n - H(n).
	rows := tables["figure-05"]
	last := rows[len(rows)-1]
	if got, _ := strconv.ParseFloat(last[2], 64); rows[0][2] != "heuristic" || last[0] != "5000" || math.Abs(got-4.41) > 0.2 {
		t.Errorf("figure 5 has the rows %v", rows)
	}
}
