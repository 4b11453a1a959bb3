//go:build unix

package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/trans-net/transnet/internal/testenv"
)

// save runs a command that needs no node, and returns a file with its output.
func save(t *testing.T, args ...string) string {
	t.Helper()
	return saveFrom(t, thisBuild, args...)
}

func saveFrom(t *testing.T, binary string, args ...string) string {
	t.Helper()
	text, err := command(t.Context(), binary, args...).Output()
	file := filepath.Join(t.TempDir(), "secret")
	if err := errors.Join(err, os.WriteFile(file, text, 0o600)); err != nil {
		t.Fatal(err)
	}
	return file
}

func TestInvitedNetworkFromFirstKeyToNext(t *testing.T) {
	t.Parallel()
	key := save(t, "authority-key")
	c := newCluster(t, 1, "--found", "--invite", save(t, "invite", "first", "--authority", key))
	first, secrets := c.nodes[0], []string{key}
	join := func(name string, flags ...string) *process {
		invitation := save(t, append([]string{"invite", name, "--authority", key, "--bootstrap", first.addr}, flags...)...)
		dir := t.TempDir()
		p := start(t, thisBuild, dir, "run", "--data-dir", filepath.Join(dir, "data"), "--invite", invitation, "--log-level", "debug")
		p.awaitAPI()
		p.await("ready")
		secrets = append(secrets, invitation)
		return p
	}
	second, third, reader := join("second"), join("third <b>"), join("laptop", "--role", "reader", "--collections", "default")
	c.nodes = append(c.nodes, second, third)
	c.settle()

	second.run("put", "k", "v")
	reader.expect(0, "v", "get", "k")
	reader.expect(exitDenied, `("laptop") is a reader`, "put", "k", "w")
	reader.expect(exitDenied, `only for the collections ["default"]`, "range", "-c", "other")
	reader.expect(exitDenied, "only a member", "accept-loss", "--yes")
	for _, listing := range []string{"ring", "peers", "grants"} {
		first.expect(0, "third <b>", listing)
	}

	next := save(t, "authority-key", "--replace", key)
	first.expect(exitUsage, "renew them first", "retire", "--authority", next)
	reader.expect(exitDenied, "only a member", "renew", "--all", "--authority", next)
	first.expect(0, "renewed first, laptop, second, third <b>", "renew", "--all", "--authority", next)
	first.expect(0, "retired", "retire", "--authority", next)
	second.expect(exitDenied, "retired", "revoke", third.id, "--authority", key)
	second.expect(exitDenied, "not from this network's authority", "revoke", third.id, "--authority", save(t, "authority-key"))
	second.expect(exitDenied, "a second successor", "renew", "--all", "--authority", save(t, "authority-key", "--replace", key))
	reader.expect(0, "v", "get", "k")

	second.expect(0, "revoked "+third.id, "revoke", "third <b>", "--authority", next)
	if status := third.wait(); status != exitDenied || !strings.Contains(third.log(), "revoked") {
		t.Errorf("the revoked node exited with %d", status)
	}
	c.drop(third)
	c.settle()
	shown := first.expect(0, third.id+" (third <b>)", "status").stdout
	if !strings.Contains(second.log(), third.id+` ("third <b>")`) {
		t.Error("the log does not name the revoked member")
	}

	shown += second.log() + reader.log() + third.log() + second.run("status", "--json") + second.run("grants", "--json")
	for _, file := range secrets {
		text, err := os.ReadFile(file)
		if _, secret, _ := strings.Cut(string(text), ":"); err != nil || strings.Contains(shown, secret[:60]) {
			t.Errorf("a secret was shown, or %v", err)
		}
	}
}

// TestRunningNetworkBecomesAnInvitedOne follows docs/operating/access.md.
func TestRunningNetworkBecomesAnInvitedOne(t *testing.T) {
	testenv.SkipUnlessLong(t)
	t.Parallel()
	t.Run("open", func(t *testing.T) { changeOver(t) })
	t.Run("swarm key", func(t *testing.T) { changeOver(t, "--swarm-key", save(t, "swarm-key")) })
}

func changeOver(t *testing.T, flags ...string) {
	key := save(t, "authority-key")
	c, ref := newCluster(t, 3, flags...), new(reference)
	for name, schema := range referenceSchemas {
		if _, err := c.nodes[0].client.CreateCollection(t.Context(), name, schema); err != nil {
			t.Fatal(err)
		}
	}
	load := startWriters(t, ref, c.nodes)
	restartInTurn := func(more func(*process) []string) {
		for _, p := range slices.Clone(c.nodes) {
			load.awaitWrites(c.nodes, 10)
			p.signal(syscall.SIGTERM)
			p.wait()
			c.drop(p)
			c.flags = slices.Concat(flags, more(p))
			c.launch(p.dir)
			load.add(c.nodes[len(c.nodes)-1])
			c.settle()
		}
	}
	restartInTurn(func(p *process) []string {
		return []string{"--admit-uninvited", "--invite", save(t, "invite", p.id[40:], "--peer", p.id, "--authority", key)}
	})
	dir := t.TempDir()
	forgotten := start(t, thisBuild, dir, slices.Concat([]string{"run", "--data-dir", filepath.Join(dir, "data"), "--client", "--bootstrap", c.nodes[0].addr}, flags)...)
	forgotten.awaitAPI()
	forgotten.await("ready")
	c.nodes[0].expect(0, "Connected now: "+forgotten.id, "doctor")
	restartInTurn(func(*process) []string { return nil })
	load.stop()
	ref.checkScans(c)

	// A swarm key can only be dropped by all nodes together.
	for _, p := range c.nodes {
		if err := os.RemoveAll(filepath.Join(p.dir, "data", "swarm.key")); err != nil {
			t.Fatal(err)
		}
	}
	c.flags = nil
	c.restart(syscall.SIGTERM)
	ref.checkScans(c)
	ref.checkGets(c)
	dir = t.TempDir()
	stranger := start(t, thisBuild, dir, "run", "--data-dir", filepath.Join(dir, "data"), "--bootstrap", c.nodes[0].addr)
	stranger.await("waiting to be admitted")
	eventually(t, "doctor tells of the stranger", func(context.Context) error {
		if r := c.nodes[0].try("doctor"); !strings.Contains(r.stdout, "it has none") {
			return errors.New(r.stdout)
		}
		return nil
	})
}
