package importer

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"
)

// An outline is the members of a file's first JSON object, as far as the sample of the file shows them.
type outline []outlineMember

type outlineMember struct {
	name   string
	value  []byte // or its start, if it is not whole
	whole  bool
	runsOn bool // it continues past the sample, as the features of a large collection do
}

func outlineOf(head []byte) (o outline) {
	head = bytes.TrimLeft(head, jsonSpace)
	dec := json.NewDecoder(bytes.NewReader(head))
	if open, _ := dec.Token(); open != json.Delim('{') {
		return nil
	}
	for dec.More() {
		token, _ := dec.Token()
		name, _ := token.(string)
		rest := bytes.TrimLeft(head[dec.InputOffset():], ":"+jsonSpace)
		var value json.RawMessage
		if err := dec.Decode(&value); err != nil {
			return append(o, outlineMember{name: name, value: rest, runsOn: errors.Is(err, io.ErrUnexpectedEOF)})
		}
		o = append(o, outlineMember{name: name, value: value, whole: true})
	}
	return o
}

func (o outline) has(name string) bool {
	return slices.ContainsFunc(o, func(m outlineMember) bool { return foldName(m.name) == foldName(name) })
}

// isFeatureCollection tells GeoJSON, whose members may come in any order, from a row that
// happens to have a column named "features".
func (o outline) isFeatureCollection(format string, keys []string) bool {
	for _, m := range o {
		name := foldName(m.name)
		switch {
		case name == "type" && m.whole:
			return strings.EqualFold(scalarText(m.value), "FeatureCollection")
		case !m.whole:
			return format == "geojson" || name == "features" && format != "jsonl" && m.runsOn
		case format != "geojson" && slices.ContainsFunc(keys, func(key string) bool { return foldName(key) == name }):
			return false
		}
	}
	return false
}

func (o outline) isTopology() bool {
	return (o.has("arcs") || o.has("objects")) && slices.ContainsFunc(o, func(m outlineMember) bool {
		return m.name == "type" && m.whole && scalarText(m.value) == "Topology"
	})
}

// rowsMember returns the first member that holds an array of objects, as the answers of web APIs have.
func (o outline) rowsMember() string {
	for _, m := range o {
		items, isArray := bytes.CutPrefix(m.value, []byte("["))
		if isArray && bytes.HasPrefix(bytes.TrimLeft(items, jsonSpace), []byte("{")) {
			return m.name
		}
	}
	return ""
}
