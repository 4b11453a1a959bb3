package released

import (
	"go/types"
	"os"
	"regexp"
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
	present := loadAPI(t, "../..")
	Each(t, func(t *testing.T, source string) {
		before := loadAPI(t, source)
		promised := documented(before)
		for _, change := range breakingChanges(before, present) {
			if promised.MatchString(change) {
				t.Error(change)
			}
		}
	})
}

// documented matches the changes to what the docs show: the packages under node, and the types that those alias.
func documented(api *apidiff.Module) *regexp.Regexp {
	patterns := []string{`^(\.|package ` + regexp.QuoteMeta(api.Path) + `)/node\b`}
	for _, pkg := range api.Packages {
		for _, name := range pkg.Scope().Names() {
			object, isType := pkg.Scope().Lookup(name).(*types.TypeName)
			if !isType || !object.IsAlias() || !strings.HasPrefix(pkg.Path(), api.Path+"/node") {
				continue
			}
			if named, ok := types.Unalias(object.Type()).(*types.Named); ok {
				folder := "." + strings.TrimPrefix(named.Obj().Pkg().Path(), api.Path)
				patterns = append(patterns, "^"+regexp.QuoteMeta(folder)+`\.[(*]*`+named.Obj().Name()+`\b`)
			}
		}
	}
	return regexp.MustCompile(strings.Join(patterns, "|"))
}

func TestOnlyBreakingChangesAreReported(t *testing.T) {
	before := loadAPI(t, writeModule(t, map[string]string{
		"node/node.go":        `package node; import "example.test/store"; type Record = store.Record; func Get(int) {}; const Copies = 3`,
		"node/gone/gone.go":   "package gone",
		"node/internal/in.go": "package internal; func Hidden() {}",
		"store/store.go":      "package store; type Record struct{ Key, Value int }; func (*Record) Size() {}; type Records int",
		"cmd/main.go":         "package main; func main() {}; func Hidden() {}",
	}))
	after := loadAPI(t, writeModule(t, map[string]string{
		"node/node.go":   `package node; import "example.test/store"; type Record = store.Record; func Get(string) {}; const Copies = 4`,
		"store/store.go": "package store; type Record struct{ Key, Added int }",
		"added/added.go": "package added",
	}))
	want := []string{
		"./node.Copies: value changed from 3 to 4",
		"./node.Get: changed from func(int) to func(string)",
		"./store.(*Record).Size: removed",
		"./store.Record.Value: removed",
		"package example.test/node/gone: removed",
	}
	promised := documented(before)
	got := slices.DeleteFunc(breakingChanges(before, after), func(change string) bool { return !promised.MatchString(change) })
	if slices.Sort(got); !slices.Equal(slices.Compact(got), want) {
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

// unseen matches a change that no other package can notice: it cannot name the type, such as an option's argument, so it has no values to compare.
var unseen = regexp.MustCompile(`^\./\w+\.[a-z]\w*: old is comparable, new is not$`)

func breakingChanges(before, after *apidiff.Module) (messages []string) {
	for _, change := range apidiff.ModuleChanges(before, after).Changes {
		if !change.Compatible && !unseen.MatchString(change.Message) {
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
