package node_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/trans-net/transnet/node"
)

func TestDirectoryRemembersItsKind(t *testing.T) {
	t.Parallel()
	key := must(node.ParseSwarmKey([]byte(node.GenerateSwarmKey())))
	for name, first := range map[string]node.Config{"invited": {}, "swarm key": {SwarmKey: key}, "open": {Open: true}} {
		t.Run(name, func(t *testing.T) {
			first.DataDir = t.TempDir()
			founder := must(launchAsGiven(t, first))
			put(t, founder, "k", "v")
			noError(t, founder.Close())
			if !first.Open {
				wantError(t, errorOf(launchAsGiven(t, node.Config{DataDir: first.DataDir, Open: true})), node.ErrInvalid, "leave out --open")
			}

			founder = found(t, first.DataDir)
			wantValue(t, founder, "k", "v")
			s := founder.Status()
			if s.Open != first.Open || s.Private != (first.SwarmKey != nil) || (s.Access != nil) != (name == "invited") {
				t.Errorf("without its flag the node has the status %+v", s)
			}
			if f := finding(t, founder, "access"); (f.Severity == node.Warning) != first.Open {
				t.Errorf("doctor says %+v", f)
			}
			if first.SwarmKey != nil {
				wantFinding(t, knock(t, founder, ""), node.Problem, "failed to negotiate security protocol")
			}

			// A joiner takes the kind from its network, and keeps it too.
			joiner := node.Config{DataDir: t.TempDir(), Bootstrap: through(founder), SwarmKey: first.SwarmKey}
			second := must(launchAsGiven(t, joiner))
			if name == "invited" {
				noError(t, founder.Admit(patient(t), second.ID(), node.Terms{}))
			}
			wantValue(t, second, "k", "v")
			noError(t, second.Close())
			if again := found(t, joiner.DataDir).Status(); again.Open != s.Open || again.Private != s.Private {
				t.Errorf("without its flags the joiner has the status %+v", again)
			}
		})
	}
}

func TestDirectoryOfNoKindMustBeToldOnce(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	noError(t, start(t, node.Config{DataDir: dir, Open: true}).Close())
	state := filepath.Join(dir, "node.json")
	noError(t, os.WriteFile(state, regexp.MustCompile(`,\s+"(open|stamp)": [^,\n]+`).ReplaceAll(must(os.ReadFile(state)), []byte(" ")), 0o600))
	for _, bootstrap := range [][]string{nil, nobody(t)} {
		wantError(t, errorOf(launchAsGiven(t, node.Config{DataDir: dir, Bootstrap: bootstrap})), node.ErrInvalid, "must be told once")
	}
	noError(t, start(t, node.Config{DataDir: dir, Open: true}).Close())
	if !found(t, dir).Status().Open {
		t.Error("the directory has not kept what it was told")
	}
}

func TestDirectoryIsMadePrivate(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	noError(t, found(t, dir).Close())
	notes := filepath.Join(dir, "notes.txt")
	noError(t, os.WriteFile(notes, nil, 0o600))
	var paths []string
	noError(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		paths = append(paths, path)
		return os.Chmod(path, 0o755)
	}))
	noError(t, must(launchAsGiven(t, node.Config{DataDir: dir})).Close())
	for _, path := range paths {
		// The database replaces some of its files, which its folder then guards.
		if info, err := os.Stat(path); err == nil && (info.Mode()&0o077 != 0) != (path == notes) && filepath.Base(filepath.Dir(path)) != "store" {
			t.Errorf("%s has the mode %v", path, info.Mode())
		}
	}
}
