// Package manifest reads the plan's manifest.toml, the one place where parameters have defaults.
package manifest

import (
	"fmt"
	"path/filepath"

	"github.com/BurntSushi/toml"
)

// A Manifest describes a plan to Testground.
type Manifest struct {
	Name     string
	Builders map[string]Builder
	Runners  map[string]struct{ Enabled bool }
	Cases    []Case `toml:"testcases"`
}

// A Builder says how one of Testground's builders compiles the plan.
type Builder struct {
	Package    string            `toml:"exec_pkg"`
	BaseImage  string            `toml:"build_base_image"`
	Dockerfile map[string]string `toml:"dockerfile_extensions"`
}

// A Case is one experiment.
type Case struct {
	Name      string
	Instances struct{ Min, Max int }
	Params    map[string]Param
}

// A Param is a setting of a case.
type Param struct {
	Type, Desc string
	Default    Text
}

// Text is a TOML string or number, as an instance receives it.
type Text string

// UnmarshalTOML implements toml.Unmarshaler.
func (t *Text) UnmarshalTOML(value any) error {
	*t = Text(fmt.Sprint(value))
	return nil
}

// Load reads the manifest in the module's root directory, and refuses keys that it does not know.
func Load(root string) (*Manifest, error) {
	path := filepath.Join(root, "manifest.toml")
	var m Manifest
	meta, err := toml.DecodeFile(path, &m)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if unknown := meta.Undecoded(); len(unknown) > 0 {
		return nil, fmt.Errorf("%s: unknown key %s", path, unknown[0])
	}
	return &m, nil
}

// Case finds a case by name.
func (m *Manifest) Case(name string) (Case, error) {
	var names []string
	for _, c := range m.Cases {
		if c.Name == name {
			return c, nil
		}
		names = append(names, c.Name)
	}
	return Case{}, fmt.Errorf("there is no case %q: choose from %v", name, names)
}

// Defaults returns a new map of the case's parameters.
func (c Case) Defaults() map[string]string {
	params := map[string]string{}
	for name, p := range c.Params {
		params[name] = string(p.Default)
	}
	return params
}
