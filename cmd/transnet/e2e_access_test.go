//go:build unix

package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/trans-net/transnet/internal/testenv"
)

// plainCluster starts a founder with no flags but those given.
func plainCluster(t *testing.T, flags ...string) *cluster {
	c := &cluster{t: t, binary: thisBuild, flags: flags}
	c.grow(1)
	return c
}

func TestPlainNetworkGrowsByWhatItsNodesPrint(t *testing.T) {
	t.Parallel()
	c := plainCluster(t, "--network", "home", "--symbols", "12")
	founder, dir := c.nodes[0], t.TempDir()
	founder.run("put", "k", "v")
	second := start(t, thisBuild, dir, append(strings.Fields(founder.await("  transnet ")), "--data-dir", filepath.Join(dir, "data"))...)
	second.awaitAPI()
	admit := strings.Fields(second.await("  transnet "))
	second.expect(exitDenied, "transnet admit "+second.id, "get", "k")
	second.expect(exitDenied, "itself waiting", admit...)
	founder.expect(0, second.id, "admit")
	founder.expect(exitUsage, "not a peer ID", "admit", second.id[1:])
	founder.expect(exitUsage, "needs a PEER_ID", "admit", "--name", "second")
	founder.run(append(admit, "--name", "second")...)
	second.await("ready as a member")
	second.expect(0, "v", "get", "k")

	// An invitation needs no flag either, and the key can be named by its directory.
	second.expect(exitUsage, "keeps no authority key", "invite", "third")
	c.nodes = append(c.nodes, second)
	for _, invite := range [][]string{
		{"invite", "third", "--api", founder.api},
		{"invite", "fourth", "--api", second.api, "--data-dir", filepath.Join(founder.dir, "data")},
	} {
		dir := t.TempDir()
		p := start(t, thisBuild, dir, "run", "--data-dir", filepath.Join(dir, "data"), "--invite", save(t, invite...))
		p.awaitAPI()
		c.nodes = append(c.nodes, p)
	}
	c.settle()

	c.kill(c.nodes[3])
	founder.expect(exitFailure, "--force", "revoke", "third")
	founder.expect(0, "revoked", "revoke", "third", "--force")

	// Once the network has a later key, the one in the directory signs no more invitations.
	data := filepath.Join(founder.dir, "data")
	founder.run("renew", "--all", "--authority", save(t, "authority-key", "--replace", filepath.Join(data, "authority.key")))
	founder.expect(exitDenied, "an earlier key", "invite", "fifth")
	founder.expect(exitDenied, "an earlier key", "invite", "fifth", "--data-dir", data)
}

func TestRingWhoseGrantsHaveEndedIsRenewed(t *testing.T) {
	t.Parallel()
	c := plainCluster(t)
	founder := c.nodes[0]
	founder.run("put", "k", "v")
	c.launch(t.TempDir(), t.TempDir())
	c.flags = []string{"--client"}
	c.launch(t.TempDir())
	guest := c.nodes[3]
	c.drop(guest)
	founder.run("admit", c.nodes[1].id)
	founder.run("admit", c.nodes[2].id)
	founder.run("admit", guest.id, "--role", "reader", "--name", "guest")
	c.settle()

	founder.run("renew", "--all", "--expires", "5s")
	for _, p := range c.nodes {
		eventually(t, "every grant has ended", func(context.Context) error {
			if listing := p.run("grants"); strings.Count(listing, "ENDED") != 4 {
				return errors.New(listing)
			}
			return nil
		})
	}
	founder.expect(0, "passing over 1 grant", "renew", "--all", "--expires", "never")
	c.settle()
	c.nodes[2].expect(0, "v", "get", "k")
	if listing := founder.run("grants"); strings.Count(listing, "never") != 3 || strings.Count(listing, "ENDED") != 1 {
		t.Errorf("the grants are:\n%s", listing)
	}
}

func TestOtherUsersGetNothing(t *testing.T) {
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		testenv.Lacking(t, "acting as other users needs root on Linux")
	}
	t.Parallel()
	const owner, other = 60001, 60002
	home, err := os.MkdirTemp("", "transnet") // unlike the test's own folder, it can be opened to all
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(home) })
	binary, data := filepath.Join(home, "transnet"), filepath.Join(home, "data")
	self, _ := exec.LookPath(thisBuild) // cp reports what is missing
	if err := errors.Join(exec.Command("cp", self, binary).Run(), os.Chmod(binary, 0o755), os.Chmod(home, 0o755),
		os.Mkdir(data, 0o755), os.Chown(data, owner, owner)); err != nil {
		t.Fatal(err)
	}
	setpriv := testenv.Tool(t, "setpriv")
	as := func(uid int, args ...string) []string {
		return slices.Concat([]string{"--reuid", number(uid), "--regid", number(uid), "--clear-groups"}, args)
	}
	p := start(t, setpriv, t.TempDir(), as(owner, binary, "run", "--data-dir", data, "--api-token", "shared")...)
	p.awaitAPI()
	p.await("ready")
	want := func(uid int, allowed bool, text string, args ...string) {
		t.Helper()
		cmd := command(t.Context(), setpriv, as(uid, args...)...)
		cmd.Env, cmd.Dir = append(cmd.Env, "TRANSNET_API="+p.api), home
		if out, err := cmd.CombinedOutput(); (err == nil) != allowed || !strings.Contains(string(out), text) {
			t.Errorf("%q as user %d gave %q, %v", args, uid, out, err)
		}
	}
	want(owner, true, "stored", binary, "put", "k", "secret")
	want(owner, true, "transnet-invitation", binary, "invite", "second")
	want(0, true, "secret", binary, "get", "k")
	for _, line := range []string{"get k", "export --all", "collection drop default --yes", "status", "admit", "invite me", "get k --api-token guess"} {
		want(other, false, "token is missing or wrong", append([]string{binary}, strings.Fields(line)...)...)
	}
	want(other, true, "secret", binary, "get", "k", "--api-token", "shared")
	want(other, false, "only the node's user and root", binary, "invite", "me", "--api-token", "shared")
	for _, path := range []string{"/healthz", "/readyz", "/metrics"} {
		want(other, true, "", testenv.Tool(t, "curl"), "--fail", "--noproxy", "*", p.api+path)
	}
	p.signal(syscall.SIGTERM)
	p.wait()
	err = filepath.Walk(data, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode()&0o077 != 0 {
			t.Errorf("%s has the mode %v", path, info.Mode())
		}
		return err
	})
	if err != nil {
		t.Error(err)
	}
}
