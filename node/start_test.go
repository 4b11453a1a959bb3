package node_test

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

func TestBadConfigIsRefusedBeforeAnythingIsWritten(t *testing.T) {
	key := must(node.ParseSwarmKey([]byte(node.GenerateSwarmKey())))
	for want, cfg := range map[string]node.Config{
		"has no /p2p/ part":   {Bootstrap: []string{"/ip4/127.0.0.1/tcp/4711"}},
		"is not a multiaddr":  {Bootstrap: []string{"127.0.0.1:4711"}},
		"must end in /tcp":    {Listen: []string{"/ip4/127.0.0.1/udp/0"}},
		"very host and port":  {Announce: []string{"/ip4/0.0.0.0/tcp/4711"}},
		"TCP only":            {SwarmKey: key, Listen: []string{"/ip4/127.0.0.1/udp/0/quic-v1"}},
		"must have 32":        {SwarmKey: key[:5]},
		"21":                  {Symbols: 21},
		"printable":           {Network: "a\nb"},
		"at least 1 MB":       {MaxStorage: 999_999},
		"the limit is 64":     {Zone: strings.Repeat("z", 65)},
		"printable text that": {HostName: "a\nb"},
		"ends with a space":   {Zone: "eu "},
		"heartbeat":           {Heartbeat: time.Microsecond},
		"rule":                {Routing: 9},
	} {
		cfg.DataDir = filepath.Join(t.TempDir(), "data")
		_, err := launch(t, cfg)
		wantError(t, err, node.ErrInvalid, want)
		if _, err := os.Stat(cfg.DataDir); err == nil {
			t.Errorf("%s: the data directory was made", want)
		}
	}
	_, err := launch(t, node.Config{Client: true})
	wantError(t, err, node.ErrInvalid, "needs a bootstrap")
}

func TestPortsAndDirectoriesInUse(t *testing.T) {
	dir := t.TempDir()
	first := start(t, node.Config{DataDir: dir, Listen: []string{loopback, "/ip4/127.0.0.1/udp/0/quic-v1"}})
	_, err := launch(t, node.Config{DataDir: filepath.Join(dir, "store", "..")})
	wantError(t, err, node.ErrInUse, "data directory")

	other := t.TempDir()
	for _, addr := range first.Addrs() {
		transport, _ := peer.SplitAddr(addr)
		_, err := launch(t, node.Config{DataDir: other, Listen: []string{loopback, transport.String()}})
		wantError(t, err, node.ErrInUse, transport.String())
	}
	// The failed starts did not make it a founder's directory.
	joined := start(t, node.Config{DataDir: other, Bootstrap: through(first)})
	if joined.Status().Successor != first.ID() {
		t.Errorf("the node did not join: %+v", joined.Status())
	}
}

func TestDataDirectoryKeepsTheNode(t *testing.T) {
	dir := t.TempDir()
	first := start(t, node.Config{DataDir: dir, Network: "lab", Symbols: 8})
	put(t, first, "k", "v")
	noError(t, first.Close())
	if info := must(os.Stat(filepath.Join(dir, "identity.key"))); runtime.GOOS != "windows" && info.Mode() != 0o600 {
		t.Errorf("the key has mode %v", info.Mode())
	}

	_, err := launch(t, node.Config{DataDir: dir, Symbols: 9})
	wantError(t, err, node.ErrInvalid, `network "lab" with 8 symbols, not "lab" with 9`)
	key, _, _ := crypto.GenerateEd25519Key(nil)
	_, err = launch(t, node.Config{DataDir: dir, Identity: key})
	wantError(t, err, node.ErrInvalid, "belongs to peer "+first.ID().String())

	for _, c := range []struct{ file, content, want string }{
		{"node.json", `{"format": 99, "role": 7}`, "format 99"},
		{"node.json", `{"format": 1`, "node.json is damaged"},
		{"node.json", "", "no node.json"},
		{"identity.key", "x", "identity.key is damaged"},
		{"identity.key", "", "identity.key is missing"},
	} {
		path := filepath.Join(dir, c.file)
		noError(t, os.Rename(path, path+".good"))
		if c.content != "" {
			noError(t, os.WriteFile(path, []byte(c.content), 0o600))
		}
		_, err := launch(t, node.Config{DataDir: dir})
		wantError(t, err, node.ErrInvalid, c.want)
		noError(t, os.Rename(path+".good", path))
	}

	again := start(t, node.Config{DataDir: dir})
	if s := again.Status(); s.ID != first.ID() || s.Network != "lab" || s.Symbols != 8 {
		t.Errorf("it came back as %+v", s)
	}
	wantValue(t, again, "k", "v")
}

func TestAFailedJoinNeverFoundsANetwork(t *testing.T) {
	dir := t.TempDir()
	n := must(launch(t, node.Config{DataDir: dir, Network: "typo", Bootstrap: nobody(t)}))
	eventually(t, "it says why", func() bool { return strings.Contains(n.Status().Reason, "Another node listens there") })
	if s, f := n.Status(), finding(t, n, "bootstrap"); s.Ready || s.Member || len(s.Addrs) == 0 || f.Severity != node.Problem {
		t.Errorf("status is %+v, and doctor says %+v", s, f)
	}
	noError(t, n.Close())
	_, err := launch(t, node.Config{DataDir: dir})
	wantError(t, err, node.ErrInvalid, "give a bootstrap address")

	start(t, node.Config{DataDir: dir, Network: "right", Bootstrap: through(start(t, node.Config{Network: "right"}))})
}

func TestRestartNeedsNoBootstrapPeer(t *testing.T) {
	dirs := []string{t.TempDir(), t.TempDir(), t.TempDir()}
	nw := startNetwork(t, testnet.Options{Nodes: 3, Configure: func(i int, cfg *node.Config) error {
		cfg.DataDir = dirs[i]
		return nil
	}})
	put(t, nw.Nodes[0], "k", "v")
	noError(t, nw.Nodes[2].Close())
	nw.Nodes[2] = start(t, node.Config{DataDir: dirs[2]}) // on a new port
	noError(t, nw.Settle(patient(t)))
	wantValue(t, nw.Nodes[2], "k", "v")

	noError(t, nw.Nodes[1].Leave(patient(t)))
	<-nw.Nodes[1].Done()
	noError(t, nw.Settle(patient(t)))
	put(t, nw.Nodes[0], "k", "newer")
	nw.Nodes[1] = start(t, node.Config{DataDir: dirs[1]})
	noError(t, nw.Settle(patient(t)))
	wantValue(t, nw.Nodes[1], "k", "newer")
}

func TestACallersHostOutlivesItsNode(t *testing.T) {
	first := start(t, node.Config{})
	host := must(libp2p.New(libp2p.ListenAddrStrings(loopback)))
	t.Cleanup(func() { _ = host.Close() })
	_, err := launch(t, node.Config{Host: host, UPnP: true})
	wantError(t, err, node.ErrInvalid, "with a Host")

	guest := start(t, node.Config{Host: host, Bootstrap: through(first)})
	_, err = launch(t, node.Config{Host: host})
	wantError(t, err, node.ErrInvalid, "already runs a node")
	put(t, guest, "k", "v")
	eventually(t, "the neighbour is protected", func() bool { return host.ConnManager().IsProtected(first.ID(), "") })
	noError(t, guest.Leave(patient(t)))
	if host.ConnManager().IsProtected(first.ID(), "") {
		t.Error("the node left its protection behind")
	}
	wantValue(t, start(t, node.Config{Host: host, Client: true, Bootstrap: through(first)}), "k", "v")
}

func TestSwarmKeyFilesAsPeopleSaveThem(t *testing.T) {
	file := node.GenerateSwarmKey()
	want := must(node.ParseSwarmKey([]byte(file)))
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(file)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, saved := range []string{strings.ReplaceAll(file, "\n", "\r\n"), "\ufeff" + file, strings.TrimSpace(file), "\n" + file + " \n", string(wide)} {
		if got, err := node.ParseSwarmKey([]byte(saved)); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%q gave %x, %v", saved, got, err)
		}
	}
	for _, bad := range []string{"", "secret", file[:len(file)-3], strings.TrimSpace(file) + "00", file + file, file[:len(file)-2] + "z"} {
		_, err := node.ParseSwarmKey([]byte(bad))
		wantError(t, err, node.ErrInvalid, "swarm key")
	}
}

// slowDisk keeps a database from opening until it is let go.
type slowDisk struct {
	vfs.FS
	letGo <-chan struct{}
}

func (d slowDisk) Lock(name string) (io.Closer, error) {
	<-d.letGo
	return d.FS.Lock(name)
}

func TestNodeWhoseDatabaseIsOpeningHoldsUpNobody(t *testing.T) {
	const heartbeat = 100 * time.Millisecond
	first := start(t, node.Config{Heartbeat: heartbeat})
	second := start(t, node.Config{Heartbeat: heartbeat, Bootstrap: through(first)})
	cfg := node.Config{Heartbeat: heartbeat, Bootstrap: through(first), DataDir: t.TempDir()}
	slow := start(t, cfg)
	noError(t, testnet.Settle(patient(t), []*node.Node{first, second, slow}))
	put(t, first, "k", "before")
	noError(t, slow.Close())

	letGo, restarted := make(chan struct{}), make(chan *node.Node)
	cfg.PutDatabaseOn(slowDisk{vfs.Default, letGo})
	go func() { restarted <- must(launch(t, cfg)) }()
	for began := time.Now(); time.Since(began) < 15*heartbeat && !t.Failed(); {
		if _, err := first.Put(patient(t), "c", []byte("k"), []byte("meanwhile")); err != nil {
			t.Error(err)
		}
	}
	close(letGo)
	wantValue(t, <-restarted, "k", "meanwhile")
}
