package node_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

// brisk is a heartbeat at which a death is noticed within a second.
const brisk = 150 * time.Millisecond

// onDisk starts a network whose nodes have data directories.
func onDisk(t *testing.T, size int) (nodes []*node.Node, dirs []string) {
	nw := startNetwork(t, testnet.Options{Nodes: size, Configure: func(_ int, cfg *node.Config) error {
		cfg.DataDir, cfg.Heartbeat = t.TempDir(), brisk
		dirs = append(dirs, cfg.DataDir)
		return nil
	}})
	return slices.Clone(nw.Nodes), dirs
}

// where returns a Config for a later run on the address that n has now.
func where(n *node.Node, dir string) node.Config {
	transport, _ := peer.SplitAddr(n.Addrs()[0])
	return node.Config{DataDir: dir, Listen: []string{transport.String()}, Heartbeat: brisk}
}

// editState rewrites node.json.
func editState(t *testing.T, dir string, edit func(map[string]json.RawMessage)) {
	path := filepath.Join(dir, "node.json")
	var state map[string]json.RawMessage
	noError(t, json.Unmarshal(must(os.ReadFile(path)), &state))
	edit(state)
	noError(t, os.WriteFile(path, must(json.Marshal(state)), 0o600))
}

// unidentified starts a network on directories as the first release leaves them.
func unidentified(t *testing.T, size int) (nodes []*node.Node, dirs []string) {
	nodes, dirs = onDisk(t, size)
	for i, n := range nodes {
		noError(t, n.Close())
		editState(t, dirs[i], func(state map[string]json.RawMessage) {
			delete(state, "network_id")
			delete(state, "stamp")
		})
	}
	for i, dir := range dirs {
		cfg := node.Config{DataDir: dir, Heartbeat: brisk}
		if i > 0 {
			cfg.Bootstrap = through(nodes[0])
		}
		nodes[i] = must(launch(t, cfg))
	}
	for _, n := range nodes {
		noError(t, n.WaitReady(patient(t)))
	}
	noError(t, testnet.Settle(patient(t), nodes))
	return nodes, dirs
}

func keyOnly(t *testing.T, dir string) string {
	fresh := t.TempDir()
	key := must(os.ReadFile(filepath.Join(dir, "identity.key")))
	noError(t, os.WriteFile(filepath.Join(fresh, "identity.key"), key, 0o600))
	return fresh
}

// says reports whether Doctor has a finding of a check that contains text.
func says(t *testing.T, n *node.Node, check, text string) bool {
	return slices.ContainsFunc(n.Doctor(patient(t)), func(f node.Finding) bool {
		return f.Check == check && strings.Contains(string(f.Severity)+": "+f.Detail+f.Advice, text)
	})
}

func TestNetworksFoundedApartStayApart(t *testing.T) {
	red, dir := start(t, node.Config{}), t.TempDir()
	blue := start(t, node.Config{DataDir: dir})
	put(t, red, "k", "red")
	put(t, blue, "k", "blue")
	noError(t, blue.Close())

	blue = start(t, node.Config{DataDir: dir, Bootstrap: through(red), Heartbeat: brisk})
	if !says(t, blue, "bootstrap", red.ID().String()+", and this node's "+blue.ID().String()) {
		t.Errorf("doctor says %v", blue.Doctor(patient(t)))
	}
	eventually(t, "the other side reports it", func() bool { return says(t, red, "network", "warning: Refused peer") })
	wantValue(t, red, "k", "red")
	wantValue(t, blue, "k", "blue")
}

func TestANodeThatNeverJoinedForgetsTheIdentityThatItMet(t *testing.T) {
	wrong, right, dir := start(t, node.Config{}), start(t, node.Config{}), t.TempDir()
	noError(t, must(launch(t, node.Config{DataDir: dir, Bootstrap: nobody(t)})).Close())
	editState(t, dir, func(state map[string]json.RawMessage) { state["network_id"] = must(json.Marshal(wrong.ID())) })
	n := start(t, node.Config{DataDir: dir, Bootstrap: through(right)})
	noError(t, n.Close())
	if got := must(launch(t, node.Config{DataDir: dir})).Status().NetworkID; got != right.ID() {
		t.Errorf("the identity is %q, want %s", got, right.ID())
	}
}

func TestOnlyTheFounderCanFoundItsNetworkAgain(t *testing.T) {
	nodes, dirs := onDisk(t, 3)
	founder, other := where(nodes[0], keyOnly(t, dirs[0])), where(nodes[2], keyOnly(t, dirs[2]))
	noError(t, nodes[0].Close())
	nodes[0] = start(t, founder)
	eventually(t, "the founder is back", func() bool { return len(nodes[0].Peers()) == 2 })

	noError(t, nodes[2].Close())
	stray := start(t, other)
	eventually(t, "it says so", func() bool { return says(t, stray, "network", "founded a network of its own") })
	eventually(t, "so does its old peer", func() bool { return says(t, nodes[1], "network", "Run doctor there") })
	if !says(t, stray, "network", "problem: Refused peer") || len(stray.Peers()) > 0 {
		t.Errorf("doctor says %v", stray.Doctor(patient(t)))
	}
}

func TestIdentifyGivesOneIdentity(t *testing.T) {
	nodes, _ := unidentified(t, 4)
	foreign := start(t, node.Config{})
	// A client that has met another network carries its identity here.
	dir := t.TempDir()
	noError(t, start(t, node.Config{DataDir: dir, Client: true, Bootstrap: through(foreign)}).Close())
	noError(t, foreign.Close())
	noError(t, start(t, node.Config{DataDir: dir, Client: true, Bootstrap: through(nodes[0])}).Close())
	lowest := nodes[0].ID()
	for _, n := range nodes {
		lowest = min(lowest, n.ID())
		if id := n.Status().NetworkID; id != "" || !says(t, n, "network", "transnet identify") {
			t.Fatalf("the identity is %q, and doctor says %v", id, n.Doctor(patient(t)))
		}
	}

	var operators sync.WaitGroup
	for _, n := range []*node.Node{nodes[1], nodes[2], nodes[2]} {
		operators.Go(func() {
			if id, err := n.Identify(patient(t)); err != nil || id != lowest {
				t.Errorf("got %q, %v; want %s", id, err, lowest)
			}
		})
	}
	operators.Wait()
	for _, n := range nodes {
		eventually(t, "it has spread", func() bool { return n.Status().NetworkID == lowest })
	}
}

func TestIdentifyNeedsEveryMember(t *testing.T) {
	nodes, _ := unidentified(t, 3)
	noError(t, nodes[2].Close())
	_, err := nodes[0].Identify(patient(t))
	wantError(t, err, node.ErrUnavailable, nodes[2].ID().String())
	eventually(t, "it is missing", func() bool { return len(nodes[0].Status().Missing) == 1 })
	_, err = nodes[0].Identify(patient(t))
	wantError(t, err, node.ErrUnavailable, nodes[2].ID().String())
}
