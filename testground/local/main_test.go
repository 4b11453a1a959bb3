package main

import (
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/testground/internal/runner"
)

// TestCases runs the real plan binary, as separate processes.
func TestCases(t *testing.T) {
	testenv.Tool(t, "go")
	binary, err := runner.Build(t.Context(), "../..", "./testground", t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		args string
		want []string // patterns, with the padding of the tables removed
	}{
		{"hops --nodes 23 --instances 3 --lookups 5", []string{
			`23 nodes in 3 instances`,
			`\| greedy \| 115 \| [\d.]+% \| [01]\.\d\d \| [01]\.\d\d \|`, `\| heuristic \| 115 \|`, `\| hybrid \| 115 \|`,
		}},
		{"hops --nodes 30 --links memory --symbols 5 --lookups 2", []string{`30 nodes in 1 instance,`, `\| hybrid \| 60 \|`}},
		{"hops --nodes 3,6 --rtt world --lookups 3", []string{
			`3 nodes in 1 instance,`, `\| Real stretch \| Simulator \|`, `\| 6 (\| [01]\.\d\d ){2}(\| \d\d+ ){2}(\| \d\.\d\d ){2}\|`,
		}},
		{"churn --nodes 10 --instances 2 --rounds 2 --lookups 2 --records 5 --heartbeat 500ms", []string{
			`\| settled \| get \| 50 \|`, `\| churning \| put \| 85 \|`, `\| repaired \| get \| 135 \|`, `\| repaired \| scan \| 1 \|`,
		}},
		{"range --nodes 8 --instances 2 --links quic --queries 2 --records 100 --coverage 10", []string{
			`\| range/balanced \| 16 \|`, `\| range/ring \| 16 \|`, `\| box/balanced \| 16 \|`, `\| box/ring \| 16 \|`, `Nodes visited`,
		}},
	} {
		t.Run(c.args, func(t *testing.T) {
			out := t.TempDir()
			var stdout strings.Builder
			args := append(strings.Fields(c.args), "--timeout", "3m", "--out", out, "--binary", binary)
			if err := run(t.Context(), args, &stdout, t.Output()); err != nil {
				t.Fatal(err)
			}
			text := strings.Join(strings.Fields(stdout.String()), " ")
			for _, want := range append(c.want, "Passed") {
				if !regexp.MustCompile(want).MatchString(text) {
					t.Errorf("%s is missing from\n%s", want, &stdout)
				}
			}
			if _, err := os.Stat(filepath.Join(out, "hops.svg")); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestAFailingInstanceFailsTheRunWithItsCause(t *testing.T) {
	testenv.Tool(t, "go")
	err := run(t.Context(), strings.Fields("churn --nodes 3 --instances 2 --records 1 --lookups 1"), io.Discard, t.Output())
	if err == nil || !strings.Contains(err.Error(), "only 2 nodes would be left") {
		t.Errorf("got %v", err)
	}
}

func TestBadArgumentsAreRefusedBeforeAnythingStarts(t *testing.T) {
	testenv.Tool(t, "go")
	for args, want := range map[string]string{
		"":                                  "Usage",
		"jumps":                             "choose from [hops churn range]",
		"hops --nodes 3 --instances 4":      "cannot share 3 nodes among 4",
		"hops --nodes 50,1001":              "at most 1000",
		"churn --nodes 5,10":                "only the case hops",
		"hops --rtt main.go":                "not a number",
		"hops --rtt world --links tcp":      "memory, since rtt is given",
		"hops --rounds 2":                   "-rounds",
		"hops --symbols 21":                 `symbols is "21"`,
		"hops --links memory --instances 2": "single instance",
		"range --latency 50":                "a duration such as",
		"hops --out .":                      "not empty",
	} {
		if err := run(t.Context(), strings.Fields(args), io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", args, err)
		}
	}
}
