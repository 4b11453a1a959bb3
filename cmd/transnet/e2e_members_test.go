//go:build unix

package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/trans-net/transnet/internal/testenv"
)

func TestACopyExitsAndTheSurvivorGivesUp(t *testing.T) {
	testenv.SkipUnlessLong(t)
	c := newCluster(t, 2)
	survivor, original, copied := c.nodes[0], c.nodes[1], t.TempDir()
	original.signal(syscall.SIGTERM)
	original.wait()
	if err := os.CopyFS(copied, os.DirFS(filepath.Join(original.dir, "data"))); err != nil {
		t.Fatal(err)
	}
	c.drop(original)
	c.launch(original.dir)
	c.settle()

	twin := start(t, thisBuild, t.TempDir(), "run", "--data-dir", copied)
	if status := twin.wait(); status != exitFailure || !strings.Contains(twin.log(), "in use by an earlier process") {
		t.Errorf("the copy exited with %d, having printed:\n%s", status, twin.log())
	}

	c.kill(c.nodes[1])
	eventually(t, "the member is missing", func(context.Context) error {
		if status := survivor.run("status"); !strings.Contains(status, "1 member; see") {
			return errors.New(status)
		}
		return nil
	})
	survivor.expect(exitFailure, "not back: "+original.id, "doctor")
	survivor.run("accept-loss", "--yes")
	survivor.expect(0, "Two processes have the peer ID "+original.id, "doctor")
}
