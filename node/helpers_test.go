package node_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/goleak"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const loopback = "/ip4/127.0.0.1/tcp/0"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func noError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(fmt.Sprint(err), text) {
		t.Errorf("got %v, want %q with %q", err, kind, text)
	}
}

// patient returns a context that is long enough for a loaded machine.
func patient(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

// launch is launchAsGiven, but a network that it founds without an invitation or a swarm key is open.
func launch(t testing.TB, cfg node.Config) (*node.Node, error) {
	_, err := os.Stat(filepath.Join(cfg.DataDir, "node.json"))
	cfg.Open = cfg.Open || err != nil && cfg.Bootstrap == nil && cfg.Invitation == nil && cfg.SwarmKey == nil
	return launchAsGiven(t, cfg)
}

// launchAsGiven starts a node, on loopback unless cfg says otherwise, and does not wait for it.
func launchAsGiven(t testing.TB, cfg node.Config) (*node.Node, error) {
	if cfg.Listen == nil && cfg.Host == nil {
		cfg.Listen = []string{loopback}
	}
	n, err := node.Start(t.Context(), cfg)
	if err == nil {
		t.Cleanup(func() { noError(t, n.Close()) })
	}
	return n, err
}

func start(t testing.TB, cfg node.Config) *node.Node {
	t.Helper()
	n, err := launch(t, cfg)
	noError(t, err)
	noError(t, n.WaitReady(patient(t)))
	return n
}

// startNetwork starts an open network, which a test's other nodes can join as they are.
func startNetwork(t testing.TB, opts testnet.Options) *testnet.Network {
	t.Helper()
	opts.Config.Open = true
	nw, err := testnet.Start(patient(t), opts)
	noError(t, err)
	t.Cleanup(func() { noError(t, nw.Close()) })
	return nw
}

func through(n *node.Node) []string { return []string{n.Addrs()[0].String()} }

// nobody returns a bootstrap list that leads to a live port with another peer behind it, so no other program is dialled.
func nobody(t testing.TB) []string {
	key, _, _ := crypto.GenerateEd25519Key(nil)
	transport, _ := peer.SplitAddr(start(t, node.Config{}).Addrs()[0])
	return []string{fmt.Sprintf("%s/p2p/%s", transport, must(peer.IDFromPrivateKey(key)))}
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for ctx := patient(t); !done(); time.Sleep(10 * time.Millisecond) {
		if ctx.Err() != nil {
			t.Fatal("timed out waiting until", what)
		}
	}
}

func put(t testing.TB, n *node.Node, key, value string) {
	t.Helper()
	_, err := n.Put(patient(t), "c", []byte(key), []byte(value))
	noError(t, err)
}

func wantValue(t testing.TB, n *node.Node, key, want string) {
	t.Helper()
	if got, err := n.Get(patient(t), "c", []byte(key)); err != nil || string(got.Value) != want {
		t.Errorf("%s is %q, %v; want %q", key, got.Value, err, want)
	}
}

func finding(t testing.TB, n *node.Node, check string) node.Finding {
	t.Helper()
	for _, f := range n.Doctor(patient(t)) {
		if f.Check == check {
			return f
		}
	}
	t.Fatal("doctor has no finding on", check)
	return node.Finding{}
}
