//go:build unix

package main

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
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
		t.Run("in a repair", func(t *testing.T) { upgradeInARepair(t, old) })
		t.Run("in a partition", func(t *testing.T) { upgradeInAPartition(t, old) })
		t.Run("with interruptions", func(t *testing.T) { upgradeWithInterruptions(t, old) })
		t.Run("a swarm key", func(t *testing.T) { upgradeSwarm(t, old) })
		t.Run("invitations", func(t *testing.T) { upgradeInvited(t, old) })
		t.Run("a node is left behind", func(t *testing.T) { leaveBehind(t, old) })
	})
}

func knowsInvitations(t *testing.T, binary string) bool {
	return command(t.Context(), binary, "authority-key").Run() == nil
}

// leaveBehind checks that nodes of different versions say why they refuse each other, and that there is no way back.
func leaveBehind(t *testing.T, old string) {
	c := newClusterOf(t, old, 2)
	behind, first := c.nodes[0], c.nodes[1]
	first.signal(syscall.SIGTERM)
	first.wait()
	c.drop(first)
	c.binary, c.flags = thisBuild, []string{"--open"}
	c.launch(first.dir)
	upgraded := c.nodes[1]
	upgraded.expect(exitFailure, "the peer speaks protocol version 1, and this node version 2", "doctor")
	behind.signal(syscall.SIGTERM)
	upgraded.signal(syscall.SIGTERM)
	upgraded.wait()

	bounded, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	out, err := command(bounded, old, "run", "--data-dir", filepath.Join(first.dir, "data")).CombinedOutput()
	if err == nil || !strings.Contains(string(out), "format 4") {
		t.Errorf("on an upgraded directory the release gave %q, %v", out, err)
	}
}

// upgradeTogether follows CHANGELOG.md.
func upgradeTogether(t *testing.T, old string) {
	c, ref := filledCluster(t, old)
	laterKinds := knowsInvitations(t, old)
	if p := c.nodes[0]; laterKinds {
		for _, line := range []string{
			"collection create locks --strict", "put -c locks k held --if-absent",
			"collection create signed --integer-keys", "put -c signed -5 below",
			"put -c gone k v", "collection drop gone --yes",
			"put -c again k old", "collection drop again --yes", "put -c again other new",
		} {
			p.runRelease(old, strings.Fields(line)...)
		}
	}
	c.binary, c.flags = thisBuild, []string{"--open"}
	c.restart(syscall.SIGTERM)
	ref.checkScans(c)
	ref.checkGets(c)
	t.Log(ref)
	if !laterKinds {
		return
	}
	for _, p := range c.nodes {
		p.expect(exitUnmet, "the key exists", "put", "-c", "locks", "k", "taken", "--if-absent")
		p.expect(0, "below", "get", "-c", "signed", "-05")
		p.expect(exitNotFound, "unknown collection", "get", "-c", "gone", "k")
		if listing := p.run("range", "-c", "again"); listing != "other\tnew\n" {
			t.Errorf("a name that was used again has %q", listing)
		}
	}
}

func (p *process) runRelease(binary string, args ...string) {
	if out, err := command(p.t.Context(), binary, append(args, "--api", p.api)...).CombinedOutput(); err != nil {
		p.t.Fatalf("the release's %q gave %q, %v", args, out, err)
	}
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
