//go:build unix

package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/released"
	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/node"
)

func TestUpgradesLoseNoAcknowledgedWrite(t *testing.T) {
	testenv.SkipUnlessLong(t)
	t.Parallel()
	released.Each(t, func(t *testing.T, source string) {
		old := buildRelease(t, source)
		t.Run("all nodes together", func(t *testing.T) { upgradeTogether(t, old) })
		t.Run("a swarm key", func(t *testing.T) { upgradeSwarm(t, old) })
		t.Run("invitations", func(t *testing.T) { upgradeInvited(t, old) })
		if !knowsInvitations(t, old) {
			t.Run("one node at a time", func(t *testing.T) { upgradeInTurn(t, old) })
			t.Run("an old node joins later", func(t *testing.T) { joinLater(t, old) })
		}
	})
}

func knowsInvitations(t *testing.T, binary string) bool {
	return command(t.Context(), binary, "authority-key").Run() == nil
}

// upgradeInTurn follows docs/operations.md, and checks every mix of old and new nodes on the way.
func upgradeInTurn(t *testing.T, old string) {
	c, ref := filledCluster(t, old)
	c.binary, c.flags = thisBuild, []string{"--open"}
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
	for _, line := range []string{
		"range -c everywhere --reverse --partial", "del -c everywhere --from 0", "watch -c everywhere",
		"collection drop everywhere --yes", "collection create new --strict", "collection create new --integer-keys",
	} {
		args := strings.Fields(line)
		r := through.expect(exitUsage, "needs an upgrade", args...)
		named := func(p *process) bool { return p != through && strings.Contains(r.stderr, p.id) }
		if !slices.ContainsFunc(c.nodes, named) {
			c.t.Errorf("%q names no old node: %s", args, r.stderr)
		}
	}
	through.expect(0, "kept", "get", "-c", "everywhere", "1")
	through.expect(exitNotFound, "unknown collection", "collection", "show", "new")
}

// joinLater checks that a release never holds, serves or brings back what it does not know.
func joinLater(t *testing.T, old string) {
	c := newCluster(t, 2)
	upgraded := slices.Clone(c.nodes)
	// With so many names the old node comes to own some, in the catalog too.
	var names []string
	for i := range 12 {
		names = append(names, fmt.Sprint("locks", i))
		upgraded[0].run("collection", "create", names[i], "--strict")
		upgraded[0].run("put", "-c", names[i], "k", "first", "--if-absent")
	}
	upgraded[0].run("put", "-c", "dropped", "k", "v")
	upgraded[0].run("collection", "drop", "dropped", "--yes")
	c.binary = old
	c.launch(t.TempDir()) // the ring cannot settle, as the strict collections stay short of a copy
	late := c.nodes[2]
	late.await("ready")
	throughRelease := func(args ...string) (string, error) {
		out, err := command(t.Context(), old, append(args, "--api", late.api)...).CombinedOutput()
		return string(out), err
	}
	for _, name := range append(names, "dropped") {
		if out, err := throughRelease("put", "-c", name, "k", "no"); err == nil || !regexp.MustCompile("upgrade|later release").MatchString(out) {
			t.Errorf("a put to %s through the release gave %q, %v", name, out, err)
		}
	}
	for i, name := range names {
		upgraded[i%2].expect(exitUnmet, "the key exists", "put", "-c", name, "k", "no", "--if-absent")
		upgraded[i%2].expect(0, "2 copies", "put", "-c", name, "other", "v", "--if-absent")
	}
	late.run("put", "plain", "v")
	upgraded[1].expect(0, "v", "get", "plain")
	if held := late.records(); held != 1 {
		t.Errorf("the release holds %d records", held)
	}

	upgraded[0].signal(syscall.SIGTERM)
	upgraded[0].wait()
	bounded, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	out, err := command(bounded, old, "run", "--data-dir", filepath.Join(upgraded[0].dir, "data")).CombinedOutput()
	if err == nil || !strings.Contains(string(out), "format 3") {
		t.Errorf("on a directory with a strict collection the release gave %q, %v", out, err)
	}
}

// upgradeTogether leaves no old node from which repair could make up for a misread disk.
func upgradeTogether(t *testing.T, old string) {
	c, ref := filledCluster(t, old)
	c.binary, c.flags = thisBuild, []string{"--open"}
	c.restart(syscall.SIGTERM)
	ref.checkScans(c)
	ref.checkGets(c)
	t.Log(ref)
}

// upgradeAlone runs one node of a release with some flags, and then this build with others, and at last with none.
func upgradeAlone(t *testing.T, old string, before []string, after func(*process) []string, kind string) *process {
	c := newClusterOf(t, old, 1, before...)
	p := c.nodes[0]
	p.run("put", "k", "kept")
	flags := after(p)
	p.signal(syscall.SIGTERM)
	p.wait()
	if len(flags) > 0 {
		p.expect(exitUsage, "must be told once", "run", "--api", "127.0.0.1:0", "--data-dir", filepath.Join(p.dir, "data"))
	}
	c.binary, c.flags, c.nodes = thisBuild, flags, nil
	c.launch(p.dir)
	c.settle()
	c.flags = nil
	c.restart(syscall.SIGTERM)
	c.nodes[0].expect(0, "kept", "get", "k")
	c.nodes[0].expect(0, kind, "status")
	return c.nodes[0]
}

func upgradeSwarm(t *testing.T, old string) {
	flags := []string{"--swarm-key", save(t, "swarm-key")}
	upgradeAlone(t, old, flags, func(*process) []string { return flags }, "closed by a swarm key")
}

// upgradeInvited closes the network on the way, if the release could not.
func upgradeInvited(t *testing.T, old string) {
	var before []string
	key := save(t, "authority-key")
	after := func(p *process) []string {
		return []string{"--invite", save(t, "invite", "first", "--peer", p.id, "--authority", key)}
	}
	if knowsInvitations(t, old) {
		key = saveFrom(t, old, "authority-key")
		before = []string{"--found", "--invite", saveFrom(t, old, "invite", "first", "--authority", key)}
		after = func(*process) []string { return nil }
	}
	p := upgradeAlone(t, old, before, after, "by invitation")
	p.run("renew", "first", "--expires", "never", "--authority", key)
	p.expect(0, "with no expiry: ok", "status")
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
