package node_test

import (
	"go/ast"
	"go/doc"
	"go/doc/comment"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/trans-net/transnet/node"
)

// aliases names every type that the package exports as an alias.
var aliases = map[reflect.Type]string{
	reflect.TypeFor[node.Ack]():         "Ack",
	reflect.TypeFor[node.Area]():        "Area",
	reflect.TypeFor[node.Bounds]():      "Bounds",
	reflect.TypeFor[node.Collection]():  "Collection",
	reflect.TypeFor[node.Conflict]():    "Conflict",
	reflect.TypeFor[node.Creation]():    "Creation",
	reflect.TypeFor[node.Event]():       "Event",
	reflect.TypeFor[node.EventKind]():   "EventKind",
	reflect.TypeFor[node.Neighbour]():   "Neighbour",
	reflect.TypeFor[node.Permutation](): "Permutation",
	reflect.TypeFor[node.Placement]():   "Placement",
	reflect.TypeFor[node.Position]():    "Position",
	reflect.TypeFor[node.Record]():      "Record",
	reflect.TypeFor[node.Rule]():        "Rule",
	reflect.TypeFor[node.Schema]():      "Schema",
	reflect.TypeFor[node.Scheme]():      "Scheme",
	reflect.TypeFor[node.Selection]():   "Selection",
	reflect.TypeFor[node.Space]():       "Space",
	reflect.TypeFor[node.Span]():        "Span",
	reflect.TypeFor[node.Storage]():     "Storage",
	reflect.TypeFor[node.Traffic]():     "Traffic",
	reflect.TypeFor[node.Version]():     "Version",
}

func TestCommentsOfAliasesListTheRealFields(t *testing.T) {
	comments := map[string]string{}
	for _, declared := range documentation(t).Types {
		if declared.Decl.Specs[0].(*ast.TypeSpec).Assign.IsValid() {
			comments[declared.Name] = declared.Doc
		}
	}
	for typ, name := range aliases {
		text, isAlias := comments[name]
		if !isAlias {
			t.Errorf("%s is no longer an alias", name)
		}
		fields, _, _ := strings.Cut(text, "Its method")
		checkListing(t, fields, typ)
		delete(comments, name)
	}
	for name := range comments {
		t.Errorf("%s is missing from this test's aliases", name)
	}
}

func TestPackageCommentListsTheRealFields(t *testing.T) {
	text := documentation(t).Doc
	checkListing(t, text, reflect.TypeFor[node.Record]())
	checkListing(t, text, reflect.TypeFor[node.Schema]())
}

// documentation returns what go doc sees of the package.
func documentation(t *testing.T) *doc.Package {
	names, err := filepath.Glob("*.go")
	noError(t, err)
	positions := token.NewFileSet()
	var files []*ast.File
	for _, name := range names {
		file, err := parser.ParseFile(positions, name, nil, parser.ParseComments)
		noError(t, err)
		files = append(files, file)
	}
	pkg, err := doc.NewFromFiles(positions, files, "node")
	noError(t, err)
	return pkg
}

func checkListing(t *testing.T, text string, typ reflect.Type) {
	t.Helper()
	name := aliases[typ]
	listed := parseFields(t, codeAfter(text, name))
	actual := exportedFields(typ)
	if !slices.Equal(listed, actual) {
		t.Errorf("the comment says that %s has\n%q, but it has\n%q", name, listed, actual)
	}
}

// codeAfter returns the first indented block of a comment that comes after a word.
func codeAfter(text, word string) string {
	_, rest, _ := strings.Cut(text, word)
	for _, block := range new(comment.Parser).Parse(word + rest).Content {
		if code, ok := block.(*comment.Code); ok {
			return code.Text
		}
	}
	return ""
}

// parseFields reads the body of a struct as "name type" pairs. An embedded field is just its type.
func parseFields(t *testing.T, body string) (fields []string) {
	parsed, err := parser.ParseExpr("struct {\n" + body + "}")
	noError(t, err)
	for _, field := range parsed.(*ast.StructType).Fields.List {
		typ := types.ExprString(field.Type)
		if len(field.Names) == 0 {
			fields = append(fields, typ)
		}
		for _, name := range field.Names {
			fields = append(fields, name.Name+" "+typ)
		}
	}
	return fields
}

func exportedFields(typ reflect.Type) (fields []string) {
	if typ.Kind() != reflect.Struct {
		return nil
	}
	for field := range typ.Fields() {
		switch {
		case field.Anonymous:
			fields = append(fields, spell(field.Type))
		case field.IsExported():
			fields = append(fields, field.Name+" "+spell(field.Type))
		}
	}
	return fields
}

// spell writes a type as code in package node would.
func spell(typ reflect.Type) string {
	switch {
	case aliases[typ] != "":
		return aliases[typ]
	case typ == reflect.TypeFor[byte]():
		return "byte"
	case typ.Kind() == reflect.Slice:
		return "[]" + spell(typ.Elem())
	case typ.Kind() == reflect.Pointer:
		return "*" + spell(typ.Elem())
	}
	return typ.String()
}

func TestCommentsOfAliasesNameEveryMethod(t *testing.T) {
	comments := map[string]string{}
	for _, declared := range documentation(t).Types {
		comments[declared.Name] = declared.Doc
	}
	for typ, name := range aliases {
		for method := range reflect.PointerTo(typ).Methods() {
			if !strings.Contains(comments[name], "\t"+method.Name+"(") {
				t.Errorf("the comment of %s lacks %s %v", name, method.Name, method.Type)
			}
		}
	}
}
