package wanbench

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"sync"
	"syscall"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
)

// A node is `transnet run` on a host, with a data directory that outlasts the process.
type node struct {
	*host
	client
	binary     string
	dataDir    string
	logPath    string
	kill, stop func()
}

func newNode(b *testing.B, h *host, binary, logDir string) *node {
	n := &node{
		host:    h,
		client:  newClient(h),
		binary:  binary,
		dataDir: b.TempDir(),
		logPath: filepath.Join(logDir, h.address.String()+".log"),
	}
	b.Cleanup(n.http.CloseIdleConnections)
	noError(b, n.writeIdentity())
	return n
}

// writeIdentity fixes the node's place on the ring, so that two builds are measured on the same one.
func (n *node) writeIdentity() error {
	var seed [32]byte
	copy(seed[:], fmt.Sprint(n.address, " ", *seedFlag))
	key, _, err := crypto.GenerateEd25519Key(rand.NewChaCha8(seed))
	if err != nil {
		return err
	}
	file, err := crypto.MarshalPrivateKey(key)
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(n.dataDir, "identity.key"), file, 0o600)
}

// launch starts the process, and does not wait until it is ready.
func (n *node) launch(b *testing.B, flags ...string) {
	log, err := os.OpenFile(n.logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	noError(b, err)
	defer log.Close()
	cmd := exec.Command(n.binary, append([]string{"run", "--data-dir", n.dataDir}, flags...)...)
	if *logsFlag != "" {
		cmd.Args = append(cmd.Args, "--log-level", "debug")
	}
	cmd.Stdout, cmd.Stderr = log, log
	noError(b, n.start(cmd))
	wait := sync.OnceValue(cmd.Wait)
	end := func(sig syscall.Signal) {
		_ = cmd.Process.Signal(sig) // it may have ended already
		_ = wait()
	}
	n.kill, n.stop = func() { end(syscall.SIGKILL) }, func() { end(syscall.SIGTERM) }
	b.Cleanup(n.kill)
}

var addressLine = regexp.MustCompile(`(?m)^address\s+(\S+)\n`)

func (n *node) firstPrintedAddress() (string, error) {
	output, err := os.ReadFile(n.logPath)
	if err != nil {
		return "", err
	}
	match := addressLine.FindSubmatch(output)
	if match == nil {
		return "", fmt.Errorf("%s has printed no address: %s", n.address, output)
	}
	return string(match[1]), nil
}

// transnet runs a command against the node.
func (n *node) transnet(ctx context.Context, args ...string) error {
	var output bytes.Buffer
	cmd := exec.CommandContext(ctx, n.binary, args...)
	cmd.Stdout, cmd.Stderr = &output, &output
	err := n.start(cmd)
	if err != nil {
		return err
	}
	err = cmd.Wait()
	if err != nil {
		return fmt.Errorf("transnet %s: %w: %s", args[0], err, bytes.TrimSpace(output.Bytes()))
	}
	return nil
}
