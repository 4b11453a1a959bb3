package store

import (
	"cmp"
	"errors"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/predicate"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// Limits on the conditions and areas that select records.
const (
	MaxConditions  = predicate.MaxConditions
	MaxVertices    = predicate.MaxVertices
	MaxGeoJSONSize = predicate.MaxGeoJSONSize
)

type shape uint8

const (
	none shape = iota
	box
	circle
	polygons
)

// An Area is a box, a circle or some polygons, edges included. The zero value means that no area is given.
type Area struct {
	shape    shape
	box      point.Box
	centre   []float64
	radius   float64
	polygons *predicate.Polygons
}

// BoxArea returns the points from low to high in every dimension. An infinite coordinate leaves a side open.
// A geographic box whose low longitude is the greater crosses 180°.
func BoxArea(low, high []float64) Area { return Area{shape: box, box: point.Box{Min: low, Max: high}} }

// RoundArea returns the points within a radius of a place.
func RoundArea(at []float64, radius float64) Area {
	return Area{shape: circle, centre: at, radius: radius}
}

// PolygonArea returns the points inside a GeoJSON Polygon or MultiPolygon, bare or as features.
func PolygonArea(geoJSON []byte) (Area, error) {
	parsed, err := predicate.ParsePolygons(geoJSON)
	if err != nil {
		return Area{}, storeerr.Invalid(err)
	}
	return Area{shape: polygons, polygons: parsed}, nil
}

// bounds returns a box round the area, or an error if the area does not suit the collection.
func (a Area) bounds(l *layout.Layout) (point.Box, error) {
	switch a.shape {
	case box:
		wrapped := l.Wrapped(a.box)
		return wrapped, l.CheckBox(wrapped)
	case circle:
		if err := cmp.Or(l.CheckPlace(a.centre), predicate.CheckRadius(a.radius)); err != nil {
			return point.Box{}, err
		}
		return point.Around(a.centre, a.radius, l.Schema.Geo), nil
	case polygons:
		return a.polygons.Bounds(l)
	}
	return point.Box{}, errors.New("no area is given")
}

// predicate returns the filter for the records within the area's bounds, or nil if all of them are selected.
func (a Area) predicate(where []string) *storepb.Predicate {
	if a.shape <= box && len(where) == 0 {
		return nil
	}
	p := &storepb.Predicate{Where: where, Centre: a.centre, Radius: a.radius}
	if a.shape == polygons {
		p.Polygons = a.polygons.Encode()
	}
	return p
}
