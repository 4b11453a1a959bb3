//go:build unix

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/trans-net/transnet/internal/released"
	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/node"
)

func TestUpgradesLoseNoAcknowledgedWrite(t *testing.T) {
	testenv.SkipUnlessLong(t)
	t.Parallel()
	released.Each(t, func(t *testing.T, source string) {
		old := buildRelease(t, source)
		t.Run("one node at a time", func(t *testing.T) { upgradeInTurn(t, old) })
		t.Run("all nodes together", func(t *testing.T) { upgradeTogether(t, old) })
	})
}

// upgradeInTurn follows docs/operations.md, and checks every mix of old and new nodes on the way.
func upgradeInTurn(t *testing.T, old string) {
	c, ref := filledCluster(t, old)
	c.binary = thisBuild
	oldest := c.nodes[0]
	for _, p := range slices.Clone(c.nodes) {
		load := startWriters(t, ref, c.nodes)
		load.awaitWrites(c.nodes, 20)

		p.signal(syscall.SIGTERM)
		p.wait() // with any status: a release that is stopped in mid-write may give up on a clean stop
		c.drop(p)
		c.launch(p.dir)
		upgraded := c.nodes[len(c.nodes)-1]
		if upgraded.id != p.id {
			t.Fatalf("%s came back as %s", p.id, upgraded.id)
		}
		load.add(upgraded)
		c.settle()

		load.awaitWrites(c.nodes, 20)
		load.stop()
		ref.checkScans(c)
		if p == oldest {
			wantTooOld(c, upgraded)
			ref.checkScans(c)
		}
	}
	ref.checkGets(c)
	t.Log(ref)
}

// wantTooOld checks that what a release cannot do is refused by the name of a node that runs it.
// The collection lies on the whole ring.
func wantTooOld(c *cluster, through *process) {
	through.run("collection", "create", "everywhere", "--placement", "ring")
	through.run("put", "-c", "everywhere", "1", "kept")
	for _, args := range [][]string{{"range", "--reverse", "--partial"}, {"del", "--from", "0"}} {
		r := through.expect(exitUsage, "needs an upgrade", append(args, "-c", "everywhere")...)
		named := func(p *process) bool { return p != through && strings.Contains(r.stderr, p.id) }
		if !slices.ContainsFunc(c.nodes, named) {
			c.t.Errorf("%q names no old node: %s", args, r.stderr)
		}
	}
	through.expect(0, "kept", "get", "-c", "everywhere", "1")
}

// upgradeTogether leaves no old node from which repair could make up for a misread disk.
func upgradeTogether(t *testing.T, old string) {
	c, ref := filledCluster(t, old)
	c.binary = thisBuild
	c.restart(syscall.SIGTERM)
	ref.checkScans(c)
	ref.checkGets(c)
	t.Log(ref)
}

// filledCluster starts a ring in which no node holds everything, and spreads records and tombstones over it.
func filledCluster(t *testing.T, binary string) (*cluster, *reference) {
	c := newClusterOf(t, binary, node.Copies+2, "--symbols", "12")
	client := c.nodes[0].client
	for name, schema := range referenceSchemas {
		if _, err := client.CreateCollection(t.Context(), name, schema); err != nil {
			t.Fatal(err)
		}
	}
	ref := new(reference)
	load := startWriters(t, ref, c.nodes)
	load.awaitWrites(c.nodes, 200)
	load.stop()
	for name, schema := range referenceSchemas {
		if schema.Placement == node.Balanced {
			if _, err := client.Rebalance(t.Context(), name); err != nil {
				t.Fatal(err)
			}
		}
	}
	c.settle()
	ref.checkScans(c)
	return c, ref
}

// watchParent does for a release's binary what exitWithParent does for the test binary.
const watchParent = `package main

import ("os"; "time")

func init() {
	go func() {
		for parent := os.Getppid(); os.Getppid() == parent; {
			time.Sleep(time.Second)
		}
		os.Exit(1)
	}()
}
`

func buildRelease(t *testing.T, source string) string {
	dir := filepath.Join(source, "cmd", "transnet")
	if err := os.WriteFile(filepath.Join(dir, "watchparent.go"), []byte(watchParent), 0o600); err != nil {
		t.Fatal(err)
	}
	binary := filepath.Join(t.TempDir(), "transnet")
	build := exec.CommandContext(t.Context(), testenv.Tool(t, "go"), "build", "-C", dir, "-buildvcs=false", "-o", binary)
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("the release does not build: %v\n%s", err, out)
	}
	return binary
}
