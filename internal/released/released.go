// Package released gives tests the source of earlier releases, which the present code must stay compatible with.
package released

import (
	"archive/zip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/trans-net/transnet/internal/testenv"
)

// commits lists the releases, oldest first.
var commits = []string{
	"b0169087cc94157ba0dad79a05cf20f2bca1222c",
	"2c16b377bb5f79316ecc7ddc64efd83e17e5e781",
}

// Each runs a subtest for each release, with its source in a temporary folder.
func Each(t *testing.T, test func(t *testing.T, source string)) {
	for _, commit := range commits {
		t.Run(commit[:7], func(t *testing.T) { test(t, extract(t, commit)) })
	}
}

func extract(t *testing.T, commit string) string {
	testenv.Tool(t, "git")
	root, err := exec.CommandContext(t.Context(), "git", "rev-parse", "--show-toplevel").CombinedOutput()
	if err != nil {
		testenv.Lacking(t, "this test needs the git history: %s", root)
	}
	zipped := filepath.Join(t.TempDir(), "source.zip")
	archive := exec.CommandContext(t.Context(), "git", "archive", "--output", zipped, commit)
	archive.Dir = strings.TrimSpace(string(root))
	if out, err := archive.CombinedOutput(); err != nil {
		testenv.Lacking(t, "this test needs commit %s, which a shallow clone lacks: %s", commit, out)
	}

	files, err := zip.OpenReader(zipped)
	if err != nil {
		t.Fatal(err)
	}
	defer files.Close()
	source := t.TempDir()
	if err := os.CopyFS(source, files); err != nil {
		t.Fatal(err)
	}
	return source
}
