package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/trans-net/transnet/internal/wait"
)

const (
	members   = 3
	pollPause = 20 * time.Millisecond
)

// binaries are the paths of the two servers.
type binaries struct{ transnet, etcd string }

// build compiles the servers as both projects release them, without cgo. Ours is built in its own module,
// so that etcd's requirements do not change its dependencies.
func build(ctx context.Context, dir string) (binaries, error) {
	built := binaries{filepath.Join(dir, "transnet"), filepath.Join(dir, "etcd")}
	for _, args := range [][]string{
		{"build", "-C", "../../..", "-o", built.transnet, "./cmd/transnet"},
		{"build", "-o", built.etcd, "go.etcd.io/etcd/server/v3"},
	} {
		cmd := exec.CommandContext(ctx, "go", args...)
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
		if output, err := cmd.CombinedOutput(); err != nil {
			return binaries{}, fmt.Errorf("go %s, which must run in cmd/transnet-bench/etcd: %w\n%s",
				strings.Join(args, " "), err, output)
		}
	}
	return built, nil
}

// servers are the processes of one round, with a directory for their data and logs.
type servers struct {
	dir       string
	processes []*exec.Cmd
}

func (s *servers) dataDir(member int) string { return filepath.Join(s.dir, fmt.Sprint(member)) }
func (s *servers) logFile(member int) string { return s.dataDir(member) + ".log" }

// start runs the next member with an empty environment, since settings there could name other hosts.
func (s *servers) start(binary string, args ...string) error {
	output, err := os.Create(s.logFile(len(s.processes)))
	if err != nil {
		return err
	}
	defer output.Close()
	cmd := exec.Command(binary, args...)
	cmd.Env, cmd.Stdout, cmd.Stderr = []string{"HOME=" + s.dir}, output, output
	if err := cmd.Start(); err != nil {
		return err
	}
	s.processes = append(s.processes, cmd)
	return nil
}

// awaitLine waits until a member prints a line with the prefix, and returns the rest of that line.
func (s *servers) awaitLine(ctx context.Context, member int, prefix string) (string, error) {
	for {
		output, err := os.ReadFile(s.logFile(member))
		if err != nil {
			return "", err
		}
		for line := range strings.Lines(string(output)) {
			if rest, ok := strings.CutPrefix(line, prefix); ok && strings.HasSuffix(rest, "\n") {
				return strings.TrimSpace(rest), nil
			}
		}
		if err := wait.For(ctx, pollPause); err != nil {
			return "", fmt.Errorf("server %d has not printed %q: %w", member, prefix, err)
		}
	}
}

// logTails returns the end of each member's output.
func (s *servers) logTails() string {
	var tails []byte
	for member := range s.processes {
		output, _ := os.ReadFile(s.logFile(member))
		tails = append(tails, output[max(len(output)-1000, 0):]...)
	}
	return string(tails)
}

func (s *servers) stop() error {
	var failures []error
	for _, cmd := range s.processes {
		failures = append(failures, cmd.Process.Kill())
		_ = cmd.Wait() // which only reports the kill
	}
	return errors.Join(append(failures, os.RemoveAll(s.dir))...)
}

// freeAddresses returns loopback addresses that nothing listens on.
func freeAddresses(count int) (addresses []string, _ error) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer listener.Close() // deferred, so that no port is handed out twice
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses, nil
}
