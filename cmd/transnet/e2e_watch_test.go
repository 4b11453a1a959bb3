//go:build unix

package main

import (
	"bufio"
	"context"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// A watcher is a run of a command that goes on printing.
type watcher struct {
	t      *testing.T
	cmd    *exec.Cmd
	stdout io.Closer
	lines  *bufio.Scanner
	stderr strings.Builder
}

func (p *process) watch(t *testing.T, args ...string) *watcher { return p.follow(t, "watch", args...) }

func (p *process) follow(t *testing.T, name string, args ...string) *watcher {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	w := &watcher{t: t, cmd: command(ctx, thisBuild, append([]string{name, "--api", p.api}, args...)...)}
	w.cmd.Stderr = &w.stderr
	stdout, err := w.cmd.StdoutPipe()
	if err == nil {
		err = w.cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	w.stdout, w.lines = stdout, bufio.NewScanner(stdout)
	return w
}

// want reads a line for each regular expression.
func (w *watcher) want(patterns ...string) {
	w.t.Helper()
	for _, pattern := range patterns {
		if !w.lines.Scan() || !regexp.MustCompile("^"+pattern+"$").MatchString(w.lines.Text()) {
			w.t.Fatalf("got the line %q, want %s", w.lines.Text(), pattern)
		}
	}
}

func (w *watcher) wantExit(status int, text string) {
	w.t.Helper()
	_ = w.cmd.Wait() // the status is looked at below
	if got := w.cmd.ProcessState.ExitCode(); got != status || !strings.Contains(w.stderr.String(), text) {
		w.t.Errorf("the command ended with %d and %q, want %d and %q", got, &w.stderr, status, text)
	}
}

func TestWatchPrintsEachLineAtOnceAndSaysWhyItEnds(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 3)
	writer, p := c.nodes[0], c.nodes[1]
	writer.run("collection", "create", "locks", "--strict")
	writer.run("put", "-c", "vans", "one", "parked", "--at", "1,1")
	writer.run("put", "a\nb", "text")
	span, box, key := p.watch(t, "--prefix", "a"), p.watch(t, "-c", "vans", "--min", "0,0", "--max", "5,*"),
		p.watch(t, "-c", "locks", "--key", "job", "--json")
	span.want(`put\t"a\\nb"\ttext`, "synced")
	box.want("put\tone\t1,1\tparked", "synced")
	key.want(`{"event":"synced"}`)

	writer.run("del", "a\nb")
	span.want(`delete\t"a\\nb"`)
	writer.run("put", "-c", "vans", "one", "gone", "--at", "9,9")
	box.want("delete\tone")
	writer.run("put", "-c", "locks", "job", "mine", "--if-absent")
	key.want(`{"event":"put","key":"job","value":"mine","version":"[0-9a-f]{32}"}`)
	writer.run("del", "-c", "locks", "job")
	key.want(`{"event":"delete","key":"job"}`)

	if err := span.cmd.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	span.wantExit(0, "")
	writer.run("collection", "drop", "vans", "--yes")
	box.want("resync")
	box.wantExit(exitNotFound, "dropped")
	p.expect(exitNotFound, "unknown collection", "watch", "-c", "vans")
	p.expect(exitUsage, "give only one", "watch", "a", "--key", "b")
	p.expect(exitUsage, "--max is missing", "watch", "--min", "1,2")
	p.signal(syscall.SIGTERM)
	key.wantExit(exitFailure, "the node is stopping")
}

func TestWatchEndsWithItsReader(t *testing.T) {
	t.Parallel()
	p := newCluster(t, 1).nodes[0]
	p.run("put", "k", "v")
	w := p.watch(t)
	w.want("put\tk\tv", "synced")
	w.stdout.Close()
	w.wantExit(0, "")
}
