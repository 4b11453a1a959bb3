package node_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/node"
)

// smallDisk returns a file system of its own for a test. Mounting one takes a namespace, so the test
// first runs itself again inside one, and the outer run gets no directory.
func smallDisk(t *testing.T, size string) (dir string, inside bool) {
	const marker = "TRANSNET_TEST_NAMESPACE"
	if os.Getenv(marker) != "" {
		dir = t.TempDir()
		noError(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, "size="+size))
		t.Cleanup(func() { noError(t, syscall.Unmount(dir, 0)) })
		return dir, true
	}
	unshare := testenv.Tool(t, "unshare")
	probe := exec.Command(unshare, "-Urm", testenv.Tool(t, "mount"), "-t", "tmpfs", "tmpfs", t.TempDir())
	if out, err := probe.CombinedOutput(); err != nil {
		testenv.Lacking(t, "this test needs user and mount namespaces: %v: %s", err, out)
	}
	inner := exec.CommandContext(t.Context(), unshare, "-Urm", os.Args[0], "-test.run", "^"+t.Name()+"$")
	inner.Env = append(os.Environ(), marker+"=1")
	if out, err := inner.CombinedOutput(); err != nil {
		t.Fatalf("%v:\n%s", err, out)
	}
	return "", false
}

// fillUp puts values that do not compress until the node refuses one, and returns how many it took.
func fillUp(t *testing.T, n *node.Node) (count int) {
	random, value := rand.NewChaCha8([32]byte{}), make([]byte, 500<<10)
	for ; ; count++ {
		_, _ = random.Read(value)
		_, err := n.Put(patient(t), "c", fmt.Append(nil, count), value)
		if errors.Is(err, node.ErrFull) {
			return count
		}
		noError(t, err)
	}
}

func deleteAll(t *testing.T, n *node.Node, count int) {
	for i := range count {
		_, err := n.Delete(patient(t), "c", fmt.Append(nil, i))
		noError(t, err)
	}
}

// hog takes what is left of a file system, as another program would.
func hog(t *testing.T, dir string) (release func()) {
	f := must(os.CreateTemp(dir, "hog"))
	defer f.Close()
	for block := make([]byte, 4096); ; {
		if _, err := f.Write(block); err != nil {
			wantError(t, err, syscall.ENOSPC, "")
			return func() { noError(t, os.Remove(f.Name())) }
		}
	}
}

func TestFullDiskIsFreedByDeletes(t *testing.T) {
	dir, inside := smallDisk(t, "100m")
	if !inside {
		return
	}
	n := start(t, node.Config{DataDir: dir})
	count := fillUp(t, n)
	if count < 120 {
		t.Fatalf("100 MiB took only %d values of 500 KiB", count)
	}
	noError(t, n.Close())
	hog(t, dir)

	n = start(t, node.Config{DataDir: dir})
	deleteAll(t, n, count)
	eventually(t, "there is room again", func() bool {
		_, err := n.Put(patient(t), "c", []byte("large"), make([]byte, node.MaxValueSize))
		return err == nil
	})
}

func TestNodeOutlastsADiskWithNoRoomAtAll(t *testing.T) {
	dir, inside := smallDisk(t, "32m")
	if !inside {
		return
	}
	n := start(t, node.Config{DataDir: dir})
	put(t, n, "k", "v")
	noError(t, n.Close())
	noError(t, os.Remove(filepath.Join(dir, "store", "BALLAST")))
	release := hog(t, dir)

	n = must(launch(t, node.Config{DataDir: dir}))
	if s := n.Status(); s.Ready || !strings.Contains(s.Storage.Fault, "no space") {
		t.Errorf("it starts as %+v", s)
	}
	if f := finding(t, n, "storage"); f.Severity != node.Problem {
		t.Errorf("the doctor says %+v", f)
	}
	release()
	wantValue(t, n, "k", "v")
}

func TestAFullDiskIsNoBadSetting(t *testing.T) {
	dir, inside := smallDisk(t, "64k")
	if !inside {
		return
	}
	_ = os.WriteFile(filepath.Join(dir, "filler"), make([]byte, 1<<20), 0o600) // writes what fits
	_, err := launch(t, node.Config{DataDir: filepath.Join(dir, "new")})
	if !errors.Is(err, syscall.ENOSPC) || errors.Is(err, node.ErrInvalid) {
		t.Errorf("the start gave %v", err)
	}
}
