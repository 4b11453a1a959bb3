package node_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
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

// outgrown returns the Config of a founder's copy from when it was alone, and a member that has seen later writes.
func outgrown(t *testing.T) (node.Config, *node.Node) {
	needStamps(t)
	dir := t.TempDir()
	founder := start(t, node.Config{DataDir: dir, Heartbeat: brisk})
	cfg := where(founder, dir)
	cfg.Heartbeat = brisk
	put(t, founder, "k", "old")
	must(founder.CreateCollection(patient(t), "locks", node.Schema{Strict: true}))
	noError(t, founder.Close())
	snapshot := copyOf(t, dir)

	founder = start(t, cfg)
	other := start(t, node.Config{Bootstrap: through(founder), Heartbeat: brisk})
	third := start(t, node.Config{Bootstrap: through(founder), Heartbeat: brisk})
	noError(t, testnet.Settle(patient(t), []*node.Node{founder, other, third}))
	put(t, other, "k", "new")
	must(other.Put(patient(t), "locks", []byte("lock"), nil, node.IfAbsent()))
	noError(t, founder.Close())
	eventually(t, "it is missing", func() bool { return len(other.Status().Missing) == 1 })
	cfg.DataDir = snapshot
	return cfg, other
}

func TestARestoredFounderWaitsForItsPeers(t *testing.T) {
	for _, called := range []bool{true, false} {
		cfg, other := outgrown(t)
		if !called {
			cfg.Listen, cfg.Bootstrap = nil, through(other)
		}
		restored := must(launch(t, cfg))
		eventually(t, "it is ready", func() bool {
			if got, err := other.Get(patient(t), "c", []byte("k")); err == nil && string(got.Value) != "new" {
				t.Fatalf("while it joins, k is %q", got.Value)
			}
			return restored.Ready()
		})
		if restored.Status().Successor == restored.ID() || !says(t, restored, "directory", "copied or restored") {
			t.Errorf("it is ready as %+v, and doctor says %v", restored.Status(), restored.Doctor(patient(t)))
		}
		wantValue(t, restored, "k", "new")
		_, err := restored.Put(patient(t), "locks", []byte("lock"), nil, node.IfAbsent())
		wantError(t, err, node.ErrConditionFailed, "")
	}
}

func TestALoneCopyServesNobodyUntilTheLossIsAccepted(t *testing.T) {
	needStamps(t)
	const beat = brisk / 10
	dir := t.TempDir()
	founder := start(t, node.Config{DataDir: dir})
	put(t, founder, "k", "old")
	state := must(os.ReadFile(filepath.Join(dir, "node.json")))
	noError(t, start(t, node.Config{Bootstrap: through(founder)}).Leave(patient(t)))
	noError(t, founder.Close())
	// A restore over the files that are there, which keep their inodes.
	noError(t, os.WriteFile(filepath.Join(dir, "node.json"), state, 0o600))
	noError(t, os.Remove(filepath.Join(dir, "peers.json")))

	cfg := where(founder, dir)
	cfg.Heartbeat = beat
	restored := must(launch(t, cfg))
	newcomer := must(launch(t, node.Config{Bootstrap: through(restored), Heartbeat: brisk}))
	client := must(launch(t, node.Config{Bootstrap: through(restored), Heartbeat: brisk, Client: true}))
	wantWait := func() {
		t.Helper()
		ctx, cancel := context.WithTimeout(t.Context(), 40*beat)
		defer cancel()
		var reads sync.WaitGroup
		for _, n := range []*node.Node{restored, newcomer, client} {
			reads.Go(func() {
				if got, err := n.Get(ctx, "c", []byte("k"), node.Partial()); !errors.Is(err, node.ErrUnavailable) {
					t.Errorf("read %q, %v", got.Value, err)
				}
			})
		}
		reads.Wait()
		if s := restored.Status(); s.Ready || !s.Copied || !strings.Contains(s.Reason, "accept-loss --yes") {
			t.Fatalf("it is %+v", s)
		}
	}
	wantWait()
	wantError(t, restored.Leave(patient(t)), node.ErrUnavailable, "is a copy")
	// Neither a restart ends the wait, nor having been given a newcomer's address.
	for _, cfg.Bootstrap = range [][]string{through(newcomer), nil} {
		noError(t, restored.Close())
		restored = must(launch(t, cfg))
		wantWait()
	}
	if losses := must(restored.Losses(patient(t))); len(losses) != 1 || !losses[0].Copied || !says(t, restored, "directory", "serves nothing") {
		t.Errorf("the losses are %+v, and doctor says %v", losses, restored.Doctor(patient(t)))
	}

	noError(t, errors.Join(newcomer.Close(), client.Close()))
	if accepted := must(restored.AcceptLoss(patient(t))); len(accepted) != 1 || !accepted[0].Copied {
		t.Errorf("it accepted %+v", accepted)
	}
	wantValue(t, restored, "k", "old")
	wantValue(t, start(t, node.Config{Bootstrap: through(restored), Client: true}), "k", "old")
	noError(t, restored.Close())
	if says(t, start(t, cfg), "directory", "") {
		t.Error("it is still taken for a copy")
	}
}
