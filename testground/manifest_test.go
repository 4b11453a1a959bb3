package main

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"

	"github.com/trans-net/transnet/testground/internal/instance"
	"github.com/trans-net/transnet/testground/internal/manifest"
	"github.com/trans-net/transnet/testground/internal/plan"
)

// builderFor says which builder's artefact each runner can start.
var builderFor = map[string]string{"local:exec": "exec:go", "local:docker": "docker:go", "cluster:k8s": "docker:go"}

func loadManifest(t *testing.T) *manifest.Manifest {
	m, err := manifest.Load("..")
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestManifestBuildsThisPackage(t *testing.T) {
	m := loadManifest(t)
	for runner, builder := range builderFor {
		if _, ok := m.Runners[runner]; !ok || m.Builders[builder].Package != "./testground" {
			t.Errorf("%s with %s is not set up", runner, builder)
		}
	}
	goMod, err := os.ReadFile("../go.mod")
	if err != nil {
		t.Fatal(err)
	}
	docker := m.Builders["docker:go"]
	if want := "golang:" + string(regexp.MustCompile(`(?m)^go (\d+\.\d+)`).FindSubmatch(goMod)[1]); docker.BaseImage != want {
		t.Errorf("the build image is %q, and go.mod needs %q", docker.BaseImage, want)
	}
	if docker.Dockerfile["pre_build"] != "ENV CgoEnabled=0" {
		t.Error("with cgo on, the binary may not start in the runtime image")
	}
	if regexp.MustCompile(`=>\s*[./]`).Match(goMod) {
		t.Error("the Docker build downloads modules with only go.mod present, so a local replacement breaks it")
	}
}

func TestManifestDeclaresExactlyWhatThePlanReads(t *testing.T) {
	var names []string
	for _, c := range loadManifest(t).Cases {
		names = append(names, c.Name)
		if err := plan.Check(instance.Env{Case: c.Name, Params: c.Defaults(), Instances: c.Instances.Max}); err != nil {
			t.Errorf("%s: %v", c.Name, err)
		}
	}
	if !slices.Equal(names, []string{"hops", "churn", "range"}) {
		t.Errorf("the cases are %v", names)
	}
}

type composition struct {
	Global struct {
		Plan, Case, Builder, Runner string
		Instances                   int `toml:"total_instances"`
		RunConfig                   struct {
			CPU    string `toml:"testplan_pod_cpu"`
			Memory string `toml:"testplan_pod_memory"`
			// No number belongs here: it reaches the daemon as a float, which that refuses.
		} `toml:"run_config"`
	}
	Groups []struct {
		ID        string
		Instances struct{ Count int }
		Run       struct {
			Params map[string]string `toml:"test_params"` // Testground takes only strings
		}
	}
}

func TestCompositionsCoverEveryCaseOnEveryRunner(t *testing.T) {
	m := loadManifest(t)
	covered := map[[2]string]bool{}
	paths, _ := filepath.Glob("compositions/*.toml")
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			var comp composition
			meta, err := toml.DecodeFile(path, &comp)
			if err != nil || len(meta.Undecoded()) > 0 {
				t.Fatalf("%v, with the unknown keys %v", err, meta.Undecoded())
			}
			g := comp.Global
			c, err := m.Case(g.Case)
			if err != nil {
				t.Fatal(err)
			}
			covered[[2]string{g.Case, g.Runner}] = true
			if g.Plan != m.Name || g.Builder != builderFor[g.Runner] || g.Instances < c.Instances.Min || g.Instances > c.Instances.Max {
				t.Errorf("the manifest does not allow %+v", g)
			}
			if g.Runner == "cluster:k8s" && (g.RunConfig.CPU == "" || g.RunConfig.Memory == "") {
				t.Error("Kubernetes needs the pods' CPU and memory")
			}

			total := 0
			for _, group := range comp.Groups {
				total += group.Instances.Count
				params := c.Defaults()
				maps.Copy(params, group.Run.Params)
				if err := plan.Check(instance.Env{Case: g.Case, Params: params, Instances: g.Instances}); err != nil {
					t.Error(err)
				}
				if g.Runner == "local:exec" && (params["latency"] != "0s" || params["loss"] != "0") {
					t.Error("this runner has no sidecar to shape links")
				}
			}
			if total != g.Instances {
				t.Errorf("the groups add up to %d instances, not %d", total, g.Instances)
			}
		})
	}
	if len(covered) != len(m.Cases)*len(builderFor) {
		t.Errorf("only these have a composition: %v", covered)
	}
}

func TestDocsListEveryParameter(t *testing.T) {
	docs, err := os.ReadFile("../docs/reference/testground.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range loadManifest(t).Cases {
		for name := range c.Params {
			if !strings.Contains(string(docs), "`"+name+"`") {
				t.Errorf("%s of %s is missing", name, c.Name)
			}
		}
	}
}
