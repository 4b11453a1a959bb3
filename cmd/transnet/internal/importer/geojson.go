package importer

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

func isFeature(o object) bool {
	_, err := o.get("geometry")
	return err == nil && strings.EqualFold(o.text("type"), "Feature")
}

var geometryTypes = []string{
	"point", "multipoint", "linestring", "multilinestring", "polygon", "multipolygon", "geometrycollection",
}

// isGeometry reports whether o is a bare geometry, with no feature round it.
func isGeometry(o object) bool {
	return slices.Contains(geometryTypes, foldName(o.text("type"))) && (o.has("coordinates") || o.has("geometries"))
}

// features turns GeoJSON features into points of latitude, longitude and any further properties.
type features struct {
	rows    *jsonRows
	opts    Options // after withColumns
	further []string
	started bool
	hashed  bool // a feature has had no ID
}

func (j *jsonRows) readFeatures() {
	f := &features{rows: j}
	f.chooseColumns(object{})
	j.convert = f.record
}

func (f *features) chooseColumns(properties object) {
	f.opts = f.rows.opts.withColumns(properties.has)
	f.further = f.opts.Point
	// The geometry gives the first two dimensions, whether or not --point spells them out.
	if len(f.further) >= 2 && slices.Contains([]string{"lat", "latitude"}, foldName(f.further[0])) &&
		slices.Contains([]string{"lon", "lng", "long", "longitude"}, foldName(f.further[1])) {
		f.further = f.further[2:]
	}
	f.rows.schema = node.Schema{Dims: 2 + len(f.further), Geo: true}
}

func (f *features) record(raw []byte, feature object) (r node.Record, err error) {
	r.Value, _ = feature.get("properties")
	properties, ok := parseObject(r.Value)
	if !ok && isGeometry(feature) {
		r.Value, properties = raw, feature
	} else if !ok {
		r.Value = []byte("{}")
	}
	if !f.started {
		f.started = true
		f.chooseColumns(properties)
	}
	position, err := positionOf(feature)
	if err != nil {
		return r, err
	}
	if f.opts.keyed() {
		r.Key, err = f.chosenKey(feature, properties)
	} else {
		r.Key, err = f.ownKey(raw, feature, properties)
	}
	if err != nil {
		return r, err
	}
	r.Point = make([]float64, 2+len(f.further))
	for dim, name := range append([]string{"latitude", "longitude"}, f.further...) {
		var cell []byte
		if dim < 2 {
			cell = position[1-dim]
		} else if cell, err = properties.field(name); err != nil {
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

// chosenKey looks for each key column among the properties, and then in the feature, as "id" or "properties.name".
func (f *features) chosenKey(feature, properties object) (_ []byte, err error) {
	parts := make([]string, len(f.opts.Key))
	for i, name := range f.opts.Key {
		holder := properties
		if !properties.has(name) && feature.has(name) && (foldName(name) == "id" || strings.Contains(name, ".")) {
			holder = feature
		}
		if parts[i], err = holder.keyCell(name); err != nil {
			return nil, err
		}
	}
	return f.opts.joinKey(parts)
}

// ownKey returns the feature's ID, or else a hash of the feature.
func (f *features) ownKey(raw []byte, feature, properties object) ([]byte, error) {
	for _, holder := range []object{feature, properties} {
		if strings.TrimSpace(holder.text("id")) != "" {
			id, err := holder.keyCell("id")
			return []byte(id), err
		}
	}
	if !f.hashed {
		f.hashed = true
		f.opts.notef("features that have no id are keyed by a hash of their content; pass --key PROPERTY or --row-keys to choose")
	}
	// Unlike a count, a hash does not overwrite the features of another file.
	sum := sha256.Sum256(raw)
	return hex.AppendEncode(nil, sum[:8]), nil
}

func positionOf(feature object) ([][]byte, error) {
	raw, _ := feature.get("geometry")
	geometry, ok := parseObject(raw)
	if !ok && isGeometry(feature) {
		geometry = feature
	} else if !ok {
		return nil, errors.New("the feature has no geometry")
	}
	if kind := geometry.text("type"); !strings.EqualFold(kind, "Point") {
		return nil, fmt.Errorf("the geometry is a %s, and only a Point can be imported", excerpt(kind))
	}
	raw, _ = geometry.get("coordinates")
	if err := jsonform.CheckCoordinates(raw); err != nil {
		return nil, err
	}
	position, _ := parseNested(raw)
	if len(position.values) < 2 || raw[0] != '[' {
		return nil, fmt.Errorf("the coordinates are %s, not [longitude, latitude]", excerpt(string(raw)))
	}
	return position.values, nil
}
