package main

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const module = "github.com/trans-net/transnet"

// simulatorCode drives the overlay directly, which no program on a real network should need to.
var simulatorCode = []string{
	"cmd/transnet/internal/simcmd",
	"cmd/transnet/internal/web/experiments.go",
	"cmd/transnet/internal/web/network.go",
	"cmd/transnet/internal/web/questions.go",
	"cmd/transnet/internal/web/simulator.go",
	"cmd/transnet/internal/web/simulator_test.go",
}

// If our own programs need more than package node, so will everyone else's.
func TestProgramsNeedOnlyPackageNode(t *testing.T) {
	for _, rule := range []struct {
		dir, banned string
		except      []string
	}{
		{dir: "cmd/transnet", banned: "store"},
		{dir: "cmd/transnet", banned: "protocol"},
		{dir: "cmd/transnet", banned: "overlay", except: simulatorCode},
		{dir: "cmd/transnet-bench", banned: "store"},
		{dir: "testground", banned: "store"},
	} {
		for file, imports := range importsByFile(t, rule.dir) {
			if slices.Contains(rule.except, file) || slices.Contains(rule.except, path.Dir(file)) {
				continue
			}
			for _, imported := range imports {
				if strings.HasPrefix(imported+"/", path.Join(module, rule.banned)+"/") {
					t.Errorf("%s imports %s; use package node", file, imported)
				}
			}
		}
	}
}

// importsByFile reads every Go file below a folder of the module, whatever its build constraints.
func importsByFile(t *testing.T, dir string) map[string][]string {
	const root = "../.."
	imports := map[string][]string{}
	err := fs.WalkDir(os.DirFS(root), dir, func(file string, _ fs.DirEntry, err error) error {
		if err != nil || path.Ext(file) != ".go" {
			return err
		}
		parsed, err := parser.ParseFile(token.NewFileSet(), path.Join(root, file), nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range parsed.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value) // the parser has checked it
			imports[file] = append(imports[file], imported)
		}
		return nil
	})
	if err != nil || len(imports) == 0 {
		t.Fatalf("found no imports below %s: %v", dir, err)
	}
	return imports
}
