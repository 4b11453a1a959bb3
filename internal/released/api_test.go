package released

import (
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"

	"github.com/trans-net/transnet/internal/testenv"
)

func TestExportedAPIIsCompatible(t *testing.T) {
	testenv.SkipUnlessLong(t)
	Each(t, func(t *testing.T, source string) {
		for _, change := range breakingChanges(t, source, "../..") {
			t.Error(change)
		}
	})
}

func TestOnlyBreakingChangesAreReported(t *testing.T) {
	before := writeModule(t, map[string]string{
		"kept/kept.go":        "package kept; type Record struct{ Key, Value int }; func Get(int) {}; const Copies = 3",
		"gone/gone.go":        "package gone",
		"kept/internal/in.go": "package internal; func Hidden() {}",
		"cmd/main.go":         "package main; func main() {}; func Hidden() {}",
	})
	after := writeModule(t, map[string]string{
		"kept/kept.go":   "package kept; type Record struct{ Key, Added int }; func Get(string) {}; const Copies = 4",
		"added/added.go": "package added",
	})
	want := []string{
		"package example.test/gone: removed",
		"./kept.Copies: value changed from 3 to 4",
		"./kept.Get: changed from func(int) to func(string)",
		"./kept.Record.Value: removed",
	}
	if got := breakingChanges(t, before, after); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func writeModule(t *testing.T, sources map[string]string) string {
	files := fstest.MapFS{"go.mod": {Data: []byte("module example.test\n")}}
	for name, text := range sources {
		files[name] = &fstest.MapFile{Data: []byte(text)}
	}
	dir := t.TempDir()
	if err := os.CopyFS(dir, files); err != nil {
		t.Fatal(err)
	}
	return dir
}

// breakingChanges compares the modules in two folders.
func breakingChanges(t *testing.T, before, after string) (messages []string) {
	for _, change := range apidiff.ModuleChanges(loadAPI(t, before), loadAPI(t, after)).Changes {
		if !change.Compatible {
			messages = append(messages, change.Message)
		}
	}
	return messages
}

// loadAPI returns the packages of a module that other modules can import.
func loadAPI(t *testing.T, dir string) *apidiff.Module {
	var public []string
	for _, pkg := range load(t, dir, packages.NeedName, "./...") {
		if pkg.Name != "main" && !strings.Contains(pkg.PkgPath+"/", "/internal/") {
			public = append(public, pkg.PkgPath)
		}
	}
	if len(public) == 0 {
		t.Fatalf("%s has no public package", dir)
	}
	// With NeedSyntax this process reads the files, so that go test drops its cached result when one changes.
	const mode = packages.NeedName | packages.NeedModule | packages.NeedTypes | packages.NeedSyntax
	var module apidiff.Module
	for _, pkg := range load(t, dir, mode, public...) {
		module.Path = pkg.Module.Path
		module.Packages = append(module.Packages, pkg.Types)
	}
	return &module
}

func load(t *testing.T, dir string, mode packages.LoadMode, patterns ...string) []*packages.Package {
	testenv.Tool(t, "go")
	loaded, err := packages.Load(&packages.Config{Context: t.Context(), Dir: dir, Mode: mode}, patterns...)
	if err != nil {
		t.Fatal(err)
	}
	if packages.PrintErrors(loaded) > 0 {
		t.Fatalf("the packages in %s do not compile", dir)
	}
	return loaded
}
