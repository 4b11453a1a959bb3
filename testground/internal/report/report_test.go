package report

import (
	"archive/tar"
	"compress/gzip"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
)

func started(run string) string {
	return `{"event":{"start_event":{"runenv":{"case":"hops","run":"` + run + `","instances":2}}}}` + "\n"
}

const succeeded = `{"event":{"success_event":{"group":"nodes"}}}` + "\n"

func points(name string, values ...float64) (lines string) {
	for _, v := range values {
		lines += fmt.Sprintf(`{"ts":1,"type":"point","name":%q,"measures":{"value":%g}}`+"\n", name, v)
	}
	return lines
}

func file(text string) *fstest.MapFile { return &fstest.MapFile{Data: []byte(text)} }

func twoInstances() fstest.MapFS {
	const greedy, scan = ",phase=settled,op=greedy", ",phase=settled,op=box/ring"
	return fstest.MapFS{
		"r1/nodes/0/run.out": file(started("r1") + succeeded),
		"r1/nodes/0/run.err": file("a warning\n"),
		"r1/nodes/0/results.out": file(points("symbols", 20) + points("settle_s", 1.5) + points("links", 1) +
			points("answered"+greedy, 1, 1, 0) + points("hops"+greedy, 0, 1) + points("latency_ms"+greedy, 1, 3)),
		"r1/nodes/1/run.out": file(started("r1") + succeeded),
		"r1/nodes/1/results.out": file(points("links", 2) +
			points("answered"+greedy, 1, 1, 1) + points("hops"+greedy, 1, 1, 2) + points("latency_ms"+greedy, 2, 9, 4) +
			points("answered"+scan, 1) + points("hops"+scan, 3) + points("visited"+scan, 2) + points("latency_ms"+scan, 7)),
	}
}

func asDirectory(t *testing.T, files fstest.MapFS) string {
	dir := t.TempDir()
	if err := os.CopyFS(dir, files); err != nil {
		t.Fatal(err)
	}
	return dir
}

func asArchive(t *testing.T, files fstest.MapFS) string {
	out, err := os.Create(filepath.Join(t.TempDir(), "r1.tgz"))
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	zipped := gzip.NewWriter(out)
	defer zipped.Close()
	archive := tar.NewWriter(zipped)
	defer archive.Close()
	if err := archive.AddFS(files); err != nil {
		t.Fatal(err)
	}
	return out.Name()
}

func TestTablesAndPlotSumUpAllInstances(t *testing.T) {
	// In a simulated ring of two, half of all lookups take one hop and the rest none.
	aboutHalf := strings.NewReplacer("0.49", "0.50", "0.51", "0.50")
	const want = `Case hops, with 2 nodes in 2 instances, settled in 1.5 s. Passed: no answer was wrong.
Routing tables hold 1.5 peers on average, and 2 at most.

| Ring    | Operation | Count | Success | Mean hops | Simulator | p99 | Most | Nodes visited | Median ms | p99 ms |
| ------- | --------- | ----- | ------- | --------- | --------- | --- | ---- | ------------- | --------- | ------ |
| settled | greedy    | 6     | 83.33%  | 1.00      | 0.50      | 2   | 2    |               | 3.00      | 9.00   |
| settled | box/ring  | 1     | 100.00% | 3.00      |           | 3   | 3    | 2.00          | 7.00      | 7.00   |

| Ring    | Percent by hops | 0    | 1    | 2    | 3     |
| ------- | --------------- | ---- | ---- | ---- | ----- |
| settled | greedy          | 20.0 | 60.0 | 20.0 |       |
| settled | box/ring        | 0.0  | 0.0  | 0.0  | 100.0 |
`
	for _, outputs := range []string{asDirectory(t, twoInstances()), asArchive(t, twoInstances())} {
		r, err := Read(outputs)
		if err != nil {
			t.Fatal(err)
		}
		var got strings.Builder
		if err := r.WriteTables(&got); err != nil || aboutHalf.Replace(got.String()) != want {
			t.Errorf("%s gave %v and\n%s", outputs, err, &got)
		}
		plot := filepath.Join(t.TempDir(), "hops.svg")
		err = r.SavePlot(plot)
		if svg, _ := os.ReadFile(plot); err != nil || !strings.Contains(string(svg), ">box/ring<") {
			t.Errorf("the plot lacks its legend: %v", err)
		}
	}
}

func TestBrokenRunsAreNamed(t *testing.T) {
	for want, events := range map[string]string{
		"1 of 2 instances succeeded":       started("r1"),
		`one said "wrong answer"`:          started("r1") + `{"event":{"failure_event":{"error":"wrong answer"}}}`,
		`the runs "r1" and "r2" are mixed`: started("r2") + succeeded,
		`"r1/nodes/1/run.out", line 2`:     started("r1") + `{"event":`,
	} {
		files := twoInstances()
		files["r1/nodes/1/run.out"] = file(events)
		r, err := Read(asDirectory(t, files))
		if err == nil {
			err = r.Verdict()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if _, err := Read(t.TempDir()); err == nil || !strings.Contains(err.Error(), "run.out") {
		t.Errorf("an empty directory gave %v", err)
	}
}
