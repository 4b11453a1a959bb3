package api

import (
	"encoding/json"
	"maps"
	"os"
	"path"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
)

// A description has the parts of an OpenAPI file that can be held against the code.
type description struct {
	Paths map[string]map[string]struct {
		Parameters []struct {
			Ref string `yaml:"$ref"`
		}
	}
	Components struct {
		Parameters map[string]struct{ Name, In string }
		Schemas    map[string]struct{ Properties map[string]yaml.Node }
	}
}

func TestOpenAPIFileDescribesTheRealRoutes(t *testing.T) {
	var d description
	var parts struct {
		Components map[string]map[string]yaml.Node
	}
	text, err := os.ReadFile("../../../../docs/openapi.yaml")
	if err != nil || yaml.Unmarshal(text, &parts) != nil || yaml.Unmarshal(text, &d) != nil {
		t.Fatal("the file cannot be read:", err, yaml.Unmarshal(text, &d))
	}
	for _, ref := range regexp.MustCompile(`#/components/(\w+)/([\w-]+)`).FindAllStringSubmatch(string(text), -1) {
		if _, found := parts.Components[ref[1]][ref[2]]; !found {
			t.Errorf("%s is not defined", ref[0])
		}
	}

	base, described := "http://"+serve(t, ""), 0
	for _, operations := range d.Paths {
		described += len(operations)
	}
	routes := new(handler).routes()
	if described != len(routes) {
		t.Errorf("%d routes are described, and there are %d", described, len(routes))
	}
	for _, r := range routes {
		method, route, _ := strings.Cut(strings.Replace(r.pattern, "...", "", 1), " ")
		operation, found := d.Paths[route][strings.ToLower(method)]
		var names []string
		for _, p := range operation.Parameters {
			if parameter := d.Components.Parameters[path.Base(p.Ref)]; parameter.In != "header" {
				names = append(names, parameter.Name)
			}
		}
		// A route does nothing with a parameter that it does not know, and lists those that it does.
		resp := do(t, method, base+strings.Replace(route, "{key}", "k", 1)+"?unheard_of", "")
		var refusal Error
		_ = json.NewDecoder(resp.Body).Decode(&refusal)
		resp.Body.Close()
		_, list, refused := strings.Cut(refusal.Message, "this route takes ")
		taken := slices.Compact(slices.Sorted(strings.FieldsSeq(strings.NewReplacer(",", "", "none", "").Replace(list))))
		if slices.Sort(names); !found || !refused || !slices.Equal(names, taken) {
			t.Errorf("%s is described with %q, and says: %s", r.pattern, names, refusal.Message)
		}
	}

	for name, kind := range map[string]reflect.Type{
		"Record": reflect.TypeFor[jsonform.Record](), "Schema": reflect.TypeFor[jsonform.Schema](),
		"Ack": reflect.TypeFor[Ack](), "End": reflect.TypeFor[End](),
	} {
		var fields []string
		for _, f := range reflect.VisibleFields(kind) {
			if field, _, _ := strings.Cut(f.Tag.Get("json"), ","); field != "" {
				fields = append(fields, field)
			}
		}
		if got := slices.Sorted(maps.Keys(d.Components.Schemas[name].Properties)); !slices.Equal(got, slices.Sorted(slices.Values(fields))) {
			t.Errorf("%s is described with %q, and has %q", name, got, fields)
		}
	}
}
