package predicate

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/peterstace/simplefeatures/geom"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/store/internal/layout"
)

// Limits on the polygons of one read.
const (
	MaxVertices    = 10_000
	MaxGeoJSONSize = 8 << 20
	// maxEncoded has room for the longest form of every coordinate.
	maxEncoded = 80 * MaxVertices
)

// Polygons are the union of some polygons, edges included. The polygons may overlap.
type Polygons struct {
	parts     []geom.Polygon
	envelopes []geom.Envelope // one for each part
	all       geom.Envelope
}

// ParsePolygons reads a GeoJSON Polygon or MultiPolygon, bare or as features.
func ParsePolygons(geoJSON []byte) (*Polygons, error) {
	if len(geoJSON) > MaxGeoJSONSize {
		return nil, fmt.Errorf("the GeoJSON is over the limit of %d MiB", MaxGeoJSONSize>>20)
	}
	text, err := io.ReadAll(transform.NewReader(bytes.NewReader(geoJSON), unicode.BOMOverride(encoding.Nop.NewDecoder())))
	var root geoObject
	if err == nil {
		err = json.Unmarshal(text, &root)
	}
	if err != nil {
		return nil, fmt.Errorf("the polygon is not GeoJSON: %w", err)
	}
	var outlines []outline
	if err := root.collect(&outlines); err != nil {
		return nil, err
	}
	return polygonsOf(outlines, true)
}

// decodePolygons undoes Encode. It skips the costly check for self-intersection, which the sender has made.
func decodePolygons(encoded []byte) (*Polygons, error) {
	var outlines []outline
	if len(encoded) > maxEncoded || json.Unmarshal(encoded, &outlines) != nil {
		return nil, errors.New("the polygons are garbled")
	}
	return polygonsOf(outlines, false)
}

// Encode returns the polygons as nodes exchange them.
func (p *Polygons) Encode() []byte {
	outlines := make([][][][2]float64, len(p.parts))
	for i, part := range p.parts {
		for _, ring := range part.Coordinates() {
			vertices := make([][2]float64, ring.Length())
			for j := range vertices {
				vertices[j] = [2]float64{ring.GetXY(j).X, ring.GetXY(j).Y}
			}
			outlines[i] = append(outlines[i], vertices)
		}
	}
	encoded, _ := json.Marshal(outlines) // the numbers are finite, since they came from JSON
	return encoded
}

// An outline is the rings of one polygon, as GeoJSON has them.
type outline [][][]*float64

// A geoObject is any object of GeoJSON.
type geoObject struct {
	Type        string
	Coordinates json.RawMessage
	Geometry    *geoObject
	Geometries  []geoObject
	Features    []geoObject
}

func (o *geoObject) collect(outlines *[]outline) (err error) {
	var found []outline
	switch o.Type {
	case "Polygon":
		found = make([]outline, 1)
		err = json.Unmarshal(o.Coordinates, &found[0])
	case "MultiPolygon":
		err = json.Unmarshal(o.Coordinates, &found)
	case "Feature":
		if o.Geometry != nil {
			return o.Geometry.collect(outlines)
		}
	case "FeatureCollection", "GeometryCollection":
		for _, inner := range slices.Concat(o.Features, o.Geometries) {
			if err := inner.collect(outlines); err != nil {
				return err
			}
		}
	default:
		return fmt.Errorf("the GeoJSON has the type %.40q, where a Polygon or a MultiPolygon is needed", o.Type)
	}
	if err != nil {
		return fmt.Errorf("the coordinates of the %s are not rings of positions: %w", o.Type, err)
	}
	*outlines = append(*outlines, found...)
	return nil
}

func polygonsOf(outlines []outline, validate bool) (*Polygons, error) {
	vertices := 0
	for _, o := range outlines {
		for _, ring := range o {
			vertices += max(len(ring)-1, 1)
		}
	}
	switch {
	case vertices == 0:
		return nil, errors.New("the GeoJSON has no polygon")
	case vertices > MaxVertices:
		return nil, fmt.Errorf("the polygons have %d vertices, and the limit is %d: simplify them", vertices, MaxVertices)
	}
	p := new(Polygons)
	for i, o := range outlines {
		part, err := o.polygon()
		if err == nil && validate {
			err = explain(part)
		}
		if err != nil {
			return nil, fmt.Errorf("polygon %d %w", i+1, err)
		}
		if !part.IsEmpty() {
			p.parts, p.envelopes = append(p.parts, part), append(p.envelopes, part.Envelope())
			p.all = p.all.ExpandToIncludeEnvelope(part.Envelope())
		}
	}
	return p, nil
}

func (o outline) polygon() (geom.Polygon, error) {
	rings := make([]geom.LineString, len(o))
	for i, ring := range o {
		var flat []float64
		for _, position := range ring {
			if len(position) < 2 || position[0] == nil || position[1] == nil {
				return geom.Polygon{}, errors.New("has a position without two coordinates")
			}
			flat = append(flat, *position[0], *position[1])
		}
		rings[i] = geom.NewLineString(geom.NewSequence(flat, geom.DimXY))
		switch {
		case len(ring) > 1 && !rings[i].IsClosed():
			return geom.Polygon{}, fmt.Errorf("is open: ring %d must end with its first position", i+1)
		case len(ring) < 4:
			return geom.Polygon{}, fmt.Errorf("has fewer than three corners in ring %d", i+1)
		}
	}
	return geom.NewPolygon(rings), nil
}

// explain returns an error that says why a polygon is invalid, or nil.
func explain(p geom.Polygon) error {
	err := p.Validate()
	if err == nil {
		return nil
	}
	if i := slices.IndexFunc(p.DumpRings(), func(ring geom.LineString) bool { return !ring.IsSimple() }); i >= 0 {
		return fmt.Errorf("crosses itself in ring %d", i+1)
	}
	return fmt.Errorf("is not valid: %w", err)
}

// Bounds returns the polygons' bounding box in a collection's coordinates, or an error if they do not suit it. A
// geographic point has its latitude first, whereas a GeoJSON position has its longitude first.
func (p *Polygons) Bounds(l *layout.Layout) (point.Box, error) {
	dims := int(l.Schema.Dims)
	if dims < 2 {
		return point.Box{}, fmt.Errorf("a polygon needs points of at least 2 coordinates, and those of %s have %d", l.Title(), dims)
	}
	b := point.Box{Min: slices.Repeat([]float64{math.Inf(-1)}, dims), Max: slices.Repeat([]float64{math.Inf(1)}, dims)}
	low, high, _ := p.all.MinMaxXYs()
	if !l.Schema.Geo {
		b.Min[0], b.Min[1], b.Max[0], b.Max[1] = low.X, low.Y, high.X, high.Y
		return b, nil
	}
	if low.Y < -90 || high.Y > 90 || low.X < -360 || high.X > 360 {
		return b, errors.New("the polygon is not on the globe: a position has its longitude first and then its latitude, both in degrees")
	}
	b.Min[0], b.Min[1], b.Max[0], b.Max[1] = low.Y, low.X, high.Y, high.X
	if west, east, ok := p.across180(); ok && 360-west+east < high.X-low.X {
		b.Min[1], b.Max[1] = west, east
	}
	return b.Wrapped(), nil
}

// across180 returns the bounds of a box across the 180th meridian, if each polygon is wholly east or wholly west.
func (p *Polygons) across180() (west, east float64, ok bool) {
	west, east = 180, -180
	for _, e := range p.envelopes {
		switch low, high, _ := e.MinMaxXYs(); {
		case low.X >= 0 && high.X <= 180:
			west = min(west, low.X)
		case low.X >= -180 && high.X <= 0:
			east = max(east, high.X)
		default:
			return 0, 0, false
		}
	}
	return west, east, west > east
}

func (p *Polygons) contain(at []float64, geo bool) bool {
	if !geo {
		return p.cover(geom.XY{X: at[0], Y: at[1]})
	}
	latitude, longitude := at[0], at[1]
	if math.Abs(latitude) == 90 { // a pole lies at every longitude
		low, high, _ := p.all.MinMaxXYs()
		return low.Y <= latitude && latitude <= high.Y
	}
	return slices.ContainsFunc([]float64{0, 360, -360}, func(turn float64) bool { return p.cover(geom.XY{X: longitude + turn, Y: latitude}) })
}

func (p *Polygons) cover(at geom.XY) bool {
	for i, part := range p.parts {
		if p.envelopes[i].Contains(at) && geom.Intersects(at.AsPoint().AsGeometry(), part.AsGeometry()) {
			return true
		}
	}
	return false
}
