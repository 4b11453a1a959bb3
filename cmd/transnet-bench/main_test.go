package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/load"
)

func runTiny(t *testing.T, args ...string) string {
	t.Helper()
	var stdout bytes.Buffer
	tiny := strings.Fields("--nodes 5 --keys 20 --rounds 1 --duration 50ms --round-trip 20ms --scan-records 300 --soak 300ms --soak-callers 8 --sizes 5")
	b, err := parse(append(tiny, args...), &stdout, t.Output())
	if err != nil {
		t.Fatal(err)
	}
	if err := b.run(t.Context()); err != nil {
		t.Fatal(err)
	}
	return stdout.String()
}

func TestJSONHasALineForEachCaseAndNumberOfCallers(t *testing.T) {
	disk := t.TempDir()
	var cases []string
	for text := range strings.Lines(runTiny(t, "--json", "--dir", disk)) {
		var line struct {
			Case       string
			Callers    int
			Ours       float64
			KadDefault float64 `json:"kad_default"`
			KadK3      float64 `json:"kad_k3"`
			Detail     map[string]result
		}
		if err := json.Unmarshal([]byte(text), &line); err != nil || min(line.Ours, line.KadDefault, line.KadK3) <= 0 {
			t.Errorf("%s: %v", text, err)
		}
		cases = append(cases, fmt.Sprint(line.Case, " ", line.Callers))

		if floor := line.Detail[bare]; strings.HasPrefix(line.Case, "get") && (floor.Messages != 2 || floor.Bytes < valueSize) {
			t.Errorf("a bare request counts as %+v", floor)
		}
		if put := line.Detail[ours]; line.Case == "put" && (put.Messages < 2 || put.Bytes < 2*valueSize) {
			t.Errorf("a put with three copies counts as %+v", put)
		}
	}
	slices.Sort(cases)
	want := []string{
		"get-balanced 1", "get-balanced 16", "get-cold 1", "get-cold 16", "get-stale 1", "get-stale 16", "get-warm 1", "get-warm 16",
		"put 1", "put 16", "put-balanced 1", "put-balanced 16",
	}
	if !slices.Equal(cases, want) {
		t.Errorf("got the lines %q", cases)
	}
	if left, _ := os.ReadDir(disk); len(left) > 0 {
		t.Errorf("left %v on the disk", left)
	}
}

func TestEverySectionPrintsItsTable(t *testing.T) {
	profiles := t.TempDir()
	text := runTiny(t, "--systems", "ours", "--profile", profiles)
	for _, want := range []string{"Cost of a get", "Cost of a put", "KiB of memory", "Latency with 20ms", "Uncached gets", "Scan of", "no goroutine outlived"} {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from\n%s", want, text)
		}
	}
	for _, name := range []string{"throughput-ours-put-16.cpu.prof", "throughput-ours.heap.prof"} {
		if info, err := os.Stat(filepath.Join(profiles, name)); err != nil || info.Size() == 0 {
			t.Errorf("profile %s: %v", name, err)
		}
	}
}

func TestLinksAreDelayed(t *testing.T) {
	var line struct {
		RoundTrips float64 `json:"round_trips"`
	}
	text := runTiny(t, "--json", "--sections", "latency", "--systems", "bare")
	if err := json.Unmarshal([]byte(text), &line); err != nil || line.RoundTrips < 1 {
		t.Errorf("%s: %v", text, err)
	}
}

func TestEverySystemAnswersOnDelayedLinks(t *testing.T) {
	dir := t.TempDir()
	matrix := filepath.Join(dir, "rtt.csv")
	if err := os.WriteFile(matrix, []byte("10\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	var systems []string
	for text := range strings.Lines(runTiny(t, "--json", "--sections", "distance", "--sizes", "12", "--rtt", matrix, "--out", dir)) {
		var line distanceLine
		if err := json.Unmarshal([]byte(text), &line); err != nil || line.Nodes != 12 {
			t.Errorf("%s: %v", text, err)
		}
		if systems = append(systems, line.System); line.System == oursCold && (line.Again.Median < 10 || line.First.Failed > 0) {
			t.Errorf("a get that another holder must confirm gave %s", text)
		}
	}
	if want := []string{oursCold, oursStale, kadDefault, "kad_quorum", kadK3}; !slices.Equal(systems, want) {
		t.Errorf("got lines for %v", systems)
	}
	if svg, err := os.ReadFile(filepath.Join(dir, "distance.svg")); !bytes.Contains(svg, []byte(">Kademlia, defaults<")) {
		t.Errorf("the plot lacks its legend: %v", err)
	}
}

// forgetful acknowledges every put, and keeps only the first.
type forgetful struct {
	system
	value []byte
}

func (f *forgetful) get(context.Context, int, uint64) ([]byte, error) { return f.value, nil }

func (f *forgetful) put(_ context.Context, _ int, _ uint64, value []byte) error {
	if f.value == nil {
		f.value = value
	}
	return nil
}

func TestWrongAndStaleValuesEndTheRun(t *testing.T) {
	m, err := newMesh(1, false)
	if err != nil {
		t.Fatal(err)
	}
	defer m.close()
	ctx, trial := t.Context(), &trial{system: &forgetful{}, mesh: m, keys: []uint64{7}}

	var r register
	if err := errors.Join(r.write(ctx, trial), r.read(ctx, trial), r.write(ctx, trial)); err != nil {
		t.Fatal(err)
	}
	if err := r.read(ctx, trial); !errors.Is(err, load.ErrWrong) {
		t.Errorf("a stale value gave %v", err)
	}
	if _, err := load.Drive(ctx, 2, time.Minute, trial.randomGet); !errors.Is(err, load.ErrWrong) {
		t.Errorf("another key's value gave %v", err)
	}
}

func TestBadFlagsAreRefusedByName(t *testing.T) {
	for args, want := range map[string]string{
		"--nodes 1000":     "--nodes",
		"--sizes 50,1001":  "from 4 to 1000",
		"--rtt main.go":    "not a number",
		"--rounds 0":       "--rounds",
		"--duration -1s":   "--duration",
		"--sections speed": `"speed" is not one of throughput`,
		"--systems chord":  `"chord" is not one of ours`,
		"scan":             `"scan"`,
	} {
		if _, err := parse(strings.Fields(args), io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v", args, err)
		}
	}
}
