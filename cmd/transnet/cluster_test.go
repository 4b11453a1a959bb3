//go:build unix

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/internal/testenv"
)

// patience bounds every wait. It is no target: benchmarks measure the times.
const patience = 2 * time.Minute

// thisBuild is the test binary, which TestMain puts on PATH.
const thisBuild = "transnet"

// A cluster is a network of `transnet run` processes on loopback.
type cluster struct {
	t      testing.TB
	binary string // for the nodes that start from now on
	flags  []string
	nodes  []*process
}

// A process is one node. Its output goes to a log file beside its data directory.
type process struct {
	t      testing.TB
	dir    string
	cmd    *exec.Cmd
	exited chan struct{}

	id, addr, api string
	client        *api.Client
}

// newCluster starts a founder, and then all the other nodes at the same moment.
func newCluster(t testing.TB, size int, flags ...string) *cluster {
	return newClusterOf(t, thisBuild, size, flags...)
}

// newClusterOf founds an open network, unless the flags close it.
func newClusterOf(t testing.TB, binary string, size int, flags ...string) *cluster {
	c := &cluster{t: t, binary: binary, flags: flags}
	if binary == thisBuild && !slices.Contains(flags, "--invite") && !slices.Contains(flags, "--swarm-key") {
		c.flags = append([]string{"--open"}, flags...)
	}
	c.grow(1)
	c.flags = flags
	c.grow(size - 1)
	return c
}

func (c *cluster) grow(by int) {
	var dirs []string
	for range by {
		dirs = append(dirs, c.t.TempDir())
	}
	c.launch(dirs...)
	c.settle()
}

// launch starts a node in each directory, with the cluster's first node as the only bootstrap peer.
func (c *cluster) launch(dirs ...string) {
	flags := c.flags
	if len(c.nodes) > 0 {
		flags = slices.Concat(flags, []string{"--bootstrap", c.nodes[0].addr})
	}
	var started []*process
	for _, dir := range dirs {
		args := append([]string{"run", "--data-dir", filepath.Join(dir, "data")}, flags...)
		started = append(started, start(c.t, c.binary, dir, args...))
	}
	for _, p := range started {
		p.awaitAPI()
	}
	c.nodes = append(c.nodes, started...)
}

// restart stops every node at once with sig, and starts them all again on new ports.
func (c *cluster) restart(sig syscall.Signal) {
	var dirs []string
	for _, p := range c.nodes {
		p.signal(sig)
		dirs = append(dirs, p.dir)
	}
	for _, p := range c.nodes {
		if status := p.wait(); status != 0 && sig != syscall.SIGKILL {
			c.t.Errorf("a node exited with status %d after %v", status, sig)
		}
	}
	c.nodes = nil
	c.launch(dirs[0])
	c.launch(dirs[1:]...)
	c.settle()
}

// drop forgets a node that has been stopped or frozen.
func (c *cluster) drop(p *process) {
	c.nodes = slices.DeleteFunc(c.nodes, func(q *process) bool { return q == p })
}

func (c *cluster) kill(p *process) {
	p.signal(syscall.SIGKILL)
	p.wait()
	c.drop(p)
}

// settle waits until the nodes form one ring, and repair has finished on each.
func (c *cluster) settle() {
	c.t.Helper()
	for _, p := range c.nodes {
		p.await("ready")
	}
	eventually(c.t, "the ring settles", func(ctx context.Context) error {
		statuses := map[string]api.Status{}
		for _, p := range c.nodes {
			s, err := p.client.Status(ctx)
			if err != nil || !s.Ready || !s.Settled() {
				return errors.Join(err, fmt.Errorf("%s has %+v", p.id, s.Storage))
			}
			statuses[p.id] = s
		}
		at := c.nodes[0].id
		for i := range c.nodes {
			next := statuses[at].Successor
			if statuses[next].Predecessor != at || (next == c.nodes[0].id) != (i == len(c.nodes)-1) {
				return fmt.Errorf("the ring breaks after %d nodes, between %s and %s", i+1, at, next)
			}
			at = next
		}
		return nil
	})
}

// owner returns the node that owns a key, and another one.
func (c *cluster) owner(collection, key string) (owner, other *process) {
	route, err := c.nodes[0].client.Lookup(c.t.Context(), collection, []byte(key), "")
	i := slices.IndexFunc(c.nodes, func(p *process) bool { return slices.Index(route.Holders, p.id) == 0 })
	if i < 0 {
		c.t.Fatalf("the lookup gave the holders %q and %v", route.Holders, err)
	}
	return c.nodes[i], c.nodes[(i+1)%len(c.nodes)]
}

func eventually(t testing.TB, what string, check func(context.Context) error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		err := check(t.Context())
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s: %v", what, err)
		}
	}
}

// command is transnet with none of the user's settings, and with every address on loopback.
func command(ctx context.Context, binary string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "TRANSNET_") })
	cmd.Env = append(cmd.Env, "TRANSNET_API=127.0.0.1:0", "TRANSNET_LISTEN="+loopback)
	return cmd
}

func start(t testing.TB, binary, dir string, args ...string) *process {
	log, err := os.Create(filepath.Join(dir, "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	p := &process{t: t, dir: dir, cmd: command(t.Context(), binary, args...), exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = log, log
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(p.exited)
		_ = p.cmd.Wait() // wait reports the status
	}()
	t.Cleanup(func() {
		<-p.exited // the test's context has killed it
		if log := p.log(); strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic:") {
			t.Errorf("%s printed:\n%s", p.id, log)
		} else if t.Failed() {
			t.Logf("%s printed:\n%s", p.id, log[max(0, len(log)-1500):])
		}
	})
	return p
}

func (p *process) log() string {
	text, _ := os.ReadFile(filepath.Join(p.dir, "log"))
	return string(text)
}

// await returns the rest of the first line that starts with prefix.
func (p *process) await(prefix string) (rest string) {
	p.t.Helper()
	eventually(p.t, "a node prints "+prefix, func(context.Context) error {
		for line := range strings.Lines(p.log()) {
			if after, ok := strings.CutPrefix(line, prefix); ok && strings.HasSuffix(line, "\n") {
				rest = strings.TrimSpace(after)
				return nil
			}
		}
		select {
		case <-p.exited:
			p.t.Fatalf("the node exited, having printed:\n%s", p.log())
		default:
		}
		return errors.New("it has not")
	})
	return rest
}

func (p *process) awaitAPI() {
	var err error
	p.api, p.id, p.addr = p.await("api http://"), p.await("peer ID"), p.await("address")
	if p.client, err = api.NewClient(p.api, ""); err != nil {
		p.t.Fatal(err)
	}
	p.t.Cleanup(p.client.Close)
}

func (p *process) signal(sig syscall.Signal) {
	err := p.cmd.Process.Signal(sig)
	if errors.Is(err, os.ErrProcessDone) {
		<-p.exited
		p.t.Fatalf("%s cannot be sent %q, having ended with %v", p.id, sig, p.cmd.ProcessState)
	}
	if err != nil {
		p.t.Fatal(err)
	}
}

func (p *process) wait() int {
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.t.Fatalf("%s did not exit", p.id)
	}
	return p.cmd.ProcessState.ExitCode()
}

// A result is what a command did.
type result struct {
	stdout, stderr string
	status         int
}

// try runs a command against the node.
func (p *process) try(args ...string) result {
	var stdout bytes.Buffer
	stderr, state := p.stream(&stdout, args...)
	return result{stdout.String(), stderr, state.ExitCode()}
}

func (p *process) stream(stdout io.Writer, args ...string) (string, *os.ProcessState) {
	var stderr bytes.Buffer
	cmd := command(p.t.Context(), thisBuild, append([]string{"--api", p.api}, args...)...)
	cmd.Stdout, cmd.Stderr = stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		p.t.Fatal(err)
	}
	return stderr.String(), cmd.ProcessState
}

// expect runs a command, which must exit with status and print text on one of its outputs.
func (p *process) expect(status int, text string, args ...string) result {
	p.t.Helper()
	r := p.try(args...)
	if r.status != status || !strings.Contains(r.stdout+r.stderr, text) {
		p.t.Fatalf("transnet %q exited with %d, want %d and %q; it printed:\n%.2000s%s", args, r.status, status, text, r.stdout, r.stderr)
	}
	return r
}

// run returns the output of a command that must succeed.
func (p *process) run(args ...string) string {
	p.t.Helper()
	return p.expect(0, "", args...).stdout
}

func (p *process) records() int64 {
	s, err := p.client.Status(p.t.Context())
	if err != nil {
		p.t.Fatal(err)
	}
	return s.Records
}

// realData returns the path of a file of public data that the repository does not carry.
func realData(t testing.TB, name string) string {
	dir := os.Getenv("TRANSNET_TESTDATA")
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); dir == "" || err != nil {
		testenv.Lacking(t, "set TRANSNET_TESTDATA to a folder with %s from vega-datasets", name)
	}
	return path
}
