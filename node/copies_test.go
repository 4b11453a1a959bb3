package node_test

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

func copyOf(t *testing.T, dir string) string {
	copied := t.TempDir()
	noError(t, os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

func needStamps(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("copies are recognised only on Linux")
	}
}

func TestTheLaterOfTwoCopiesStops(t *testing.T) {
	nodes, dirs := onDisk(t, 2)
	cfg := where(nodes[1], dirs[1])
	noError(t, nodes[1].Close())
	copied := copyOf(t, dirs[1])
	nodes[1] = start(t, cfg)
	noError(t, testnet.Settle(patient(t), nodes))
	if says(t, nodes[0], "twins", "") || says(t, nodes[1], "directory", "") {
		t.Fatal("a restart was taken for a copy")
	}

	twin := must(launch(t, node.Config{DataDir: copied}))
	select {
	case <-twin.Done():
	case <-patient(t).Done():
		t.Fatal("the copy runs on")
	}
	wantError(t, twin.Err(), node.ErrInUse, "copies of one data directory")
	wantError(t, twin.WaitReady(patient(t)), node.ErrClosed, "earlier process")
	if !says(t, nodes[0], "twins", nodes[1].ID().String()) || !says(t, nodes[1], "twins", "Another process") {
		t.Errorf("doctor says %v and %v", nodes[0].Doctor(patient(t)), nodes[1].Doctor(patient(t)))
	}
	noError(t, nodes[1].Err())
	put(t, nodes[0], "k", "v")
	wantValue(t, nodes[1], "k", "v")
}

func TestARestoredFounderWaitsForItsPeers(t *testing.T) {
	needStamps(t)
	dir := t.TempDir()
	founder := start(t, node.Config{DataDir: dir, Heartbeat: brisk})
	cfg := where(founder, dir)
	put(t, founder, "k", "old")
	noError(t, founder.Close())
	snapshot := copyOf(t, dir)

	founder = start(t, cfg)
	other := start(t, node.Config{Bootstrap: through(founder), Heartbeat: brisk})
	put(t, other, "k", "new")
	noError(t, founder.Close())
	eventually(t, "it is missing", func() bool { return len(other.Status().Missing) == 1 })

	cfg.DataDir, cfg.Heartbeat = snapshot, node.DefaultHeartbeat
	restored := start(t, cfg)
	if restored.Status().Successor != other.ID() || !says(t, restored, "directory", "copied or restored") {
		t.Errorf("it is ready as %+v, and doctor says %v", restored.Status(), restored.Doctor(patient(t)))
	}
}

func TestACopyIsKnownUntilItHasServed(t *testing.T) {
	needStamps(t)
	dir := t.TempDir()
	founder := start(t, node.Config{DataDir: dir})
	state := must(os.ReadFile(filepath.Join(dir, "node.json")))
	noError(t, start(t, node.Config{Bootstrap: through(founder)}).Leave(patient(t)))
	noError(t, founder.Close())
	// A restore over the files that are there, which keep their inodes.
	noError(t, os.WriteFile(filepath.Join(dir, "node.json"), state, 0o600))
	noError(t, os.Remove(filepath.Join(dir, "peers.json")))

	for range 2 {
		n := must(launch(t, node.Config{DataDir: dir}))
		if s := n.Status(); s.Ready || !strings.Contains(s.Reason, "is a copy") {
			t.Errorf("it starts as %+v", s)
		}
		noError(t, n.Close())
	}
	noError(t, start(t, node.Config{DataDir: dir, Heartbeat: brisk / 10}).Close())
	if says(t, start(t, node.Config{DataDir: dir}), "directory", "") {
		t.Error("it is still taken for a copy")
	}
}
