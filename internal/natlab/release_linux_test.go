package natlab

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/trans-net/transnet/internal/testenv"
)

const testVersion = "v0.0.0-lab"

func output(t testing.TB, dir string, env []string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", args, err, out)
	}
	return strings.TrimSpace(string(out))
}

// release builds the binary for this machine with the release script.
func release(t testing.TB) string {
	for _, tool := range []string{"sh", "dirname", "mkdir", "go", "sha256sum"} {
		testenv.Tool(t, tool)
	}
	dir := t.TempDir()
	output(t, ".", []string{"OUT=" + dir, "TARGETS=linux/" + runtime.GOARCH}, "../../deploy/release.sh", testVersion)
	return filepath.Join(dir, "transnet-"+testVersion+"-linux-"+runtime.GOARCH)
}

func runDemo(t *testing.T, binary string) {
	if out := output(t, t.TempDir(), nil, binary, "demo", "--nodes", "8"); !strings.Contains(out, "hop") {
		t.Errorf("the demo shows no hop counts:\n%s", out)
	}
}

func TestReleasedBinaryRunsOutsideTheCheckout(t *testing.T) {
	testenv.SkipUnlessLong(t)
	binary := release(t)
	output(t, filepath.Dir(binary), nil, "sha256sum", "--check", "SHA256SUMS")
	if out := output(t, t.TempDir(), nil, binary, "--version"); !strings.Contains(out, testVersion) {
		t.Errorf("--version says %q", out)
	}
	runDemo(t, binary)
}

func TestBinaryInstalledFromACloneRunsWithoutIt(t *testing.T) {
	testenv.SkipUnlessLong(t)
	testenv.Tool(t, "git")
	testenv.Tool(t, "go")
	root, err := filepath.Abs("../..")
	noError(t, err)
	if _, err := os.Stat(filepath.Join(root, ".git")); err != nil {
		testenv.Lacking(t, "this test needs a git checkout to clone")
	}
	clone, bin := t.TempDir(), t.TempDir()
	output(t, ".", nil, "git", "clone", "--quiet", "file://"+root, clone)
	// The release script's settings let the two builds share what they compile.
	output(t, clone, []string{"GOBIN=" + bin, "CGO_ENABLED=0"}, "go", "install", "-trimpath", "./cmd/transnet")
	noError(t, os.RemoveAll(clone))
	runDemo(t, filepath.Join(bin, "transnet"))
}
