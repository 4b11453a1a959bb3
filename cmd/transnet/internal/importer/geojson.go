package importer

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/trans-net/transnet/node"
)

func isFeature(o object) bool {
	_, err := o.get("geometry")
	return err == nil && strings.EqualFold(o.text("type"), "Feature")
}

// features turns GeoJSON features into points of latitude, longitude and any further properties.
type features struct {
	rows    *jsonRows
	further []string
	started bool
	unnamed bool // the features have no IDs
}

func (j *jsonRows) readFeatures() {
	further := j.opts.Point
	// The geometry gives the first two dimensions, whether or not --point spells them out.
	if len(further) >= 2 && slices.Contains([]string{"lat", "latitude"}, foldName(further[0])) &&
		slices.Contains([]string{"lon", "lng", "long", "longitude"}, foldName(further[1])) {
		further = further[2:]
	}
	j.schema = node.Schema{Dims: 2 + len(further), Geo: true}
	j.convert = (&features{rows: j, further: further}).record
}

func (f *features) record(raw []byte, feature object) (r node.Record, err error) {
	r.Value, _ = feature.get("properties")
	properties, ok := parseObject(r.Value)
	if !ok {
		r.Value = []byte("{}")
	}
	position, err := positionOf(feature)
	if err != nil {
		return r, err
	}
	if r.Key, err = f.key(raw, feature, properties); err != nil {
		return r, err
	}
	r.Point = make([]float64, 2+len(f.further))
	for dim, name := range append([]string{"latitude", "longitude"}, f.further...) {
		var cell []byte
		if dim < 2 {
			cell = position[1-dim]
		} else if cell, err = properties.get(name); err != nil {
			if foldName(name) != "altitude" || len(position) < 3 {
				return r, err
			}
			cell = position[2]
		}
		if r.Point[dim], err = f.rows.number(name, cell, dim < 2); err != nil {
			return r, err
		}
	}
	return r, nil
}

func (f *features) key(raw []byte, feature, properties object) ([]byte, error) {
	name := f.rows.opts.Key
	hasID := feature.text("id") != ""
	if name == "" && !f.started {
		f.started = true
		if f.unnamed = !hasID && properties.text("id") == ""; f.unnamed {
			f.rows.opts.notef("the features have no id, so each is keyed by a hash of its content; pass --key PROPERTY to choose")
		}
	}
	switch _, missing := properties.get(cmp.Or(name, "id")); {
	case hasID && (name == "" || missing != nil && foldName(name) == "id"):
		return keyOf(feature, "id")
	case name != "" || missing == nil && !f.unnamed:
		return keyOf(properties, cmp.Or(name, "id"))
	case !f.unnamed:
		return nil, errors.New("the feature has no id, though the first one has")
	}
	// Unlike a count, a hash does not overwrite the features of another file.
	sum := sha256.Sum256(raw)
	return hex.AppendEncode(nil, sum[:8]), nil
}

func positionOf(feature object) ([]json.RawMessage, error) {
	raw, _ := feature.get("geometry")
	geometry, ok := parseObject(raw)
	if !ok {
		return nil, errors.New("the feature has no geometry")
	}
	if kind := geometry.text("type"); !strings.EqualFold(kind, "Point") {
		return nil, fmt.Errorf("the geometry is a %s, and only a Point can be imported", excerpt(kind))
	}
	raw, _ = geometry.get("coordinates")
	var position []json.RawMessage
	if json.Unmarshal(raw, &position) != nil || len(position) < 2 {
		return nil, fmt.Errorf("the coordinates are %s, not [longitude, latitude]", excerpt(string(raw)))
	}
	return position, nil
}
