package api

import (
	"bytes"
	"errors"
	"math"
	"net/http"

	"github.com/trans-net/transnet/node"
)

// An Area is a box, a circle or polygons, as a user has given them.
type Area struct {
	Min, Max []float64
	At       []float64
	Radius   *string // as the user typed it; the server parses it
	GeoJSON  []byte
}

// inside adds an area to the request. Polygons go in the body of a POST, since most are too large for a URL.
func (r request) inside(a Area) request {
	if a.GeoJSON != nil {
		r.method, r.body = http.MethodPost, a.GeoJSON
	}
	if a.Radius != nil {
		r = r.with("radius", *a.Radius)
	}
	return r.when(a.Min != nil, "min", FormatPoint(a.Min)).when(a.Max != nil, "max", FormatPoint(a.Max)).when(a.At != nil, "at", FormatPoint(a.At))
}

// area returns the request's area, and whether it has one. It calls done, so a handler must read other parameters
// first.
func (c *call) area() (_ node.Area, given bool, _ error) {
	low, high := c.point("min", math.Inf(-1)), c.point("max", math.Inf(1))
	at, radius := c.point("at", Closed), optional(&c.params, "radius", nil, parseRadius)
	inQuery, ofPolygon := c.lookup("polygon")
	geoJSON, posted := bytes.NewBufferString(inQuery), c.r.Method == http.MethodPost
	ofBox, ofCircle := low != nil || high != nil, at != nil || radius != nil
	err := c.done()
	switch {
	case err != nil:
	case count(ofBox, ofCircle, ofPolygon, posted) > 1:
		err = invalidf("an area is a box, a circle or a polygon: give only one")
	case ofBox && (low == nil || high == nil):
		err = errHalfABox
	case ofBox:
		return node.BoxArea(low, high), true, nil
	case ofCircle && (at == nil || radius == nil):
		err = invalidf("a circle needs both at and radius")
	case ofCircle:
		return node.RoundArea(at, *radius), true, nil
	case posted:
		c.refuseEncodedBody()
		err = errors.Join(c.err, c.copyBody(geoJSON, "the GeoJSON", node.MaxGeoJSONSize))
	}
	if err != nil || !ofPolygon && !posted {
		return node.Area{}, false, err
	}
	area, err := node.PolygonArea(geoJSON.Bytes())
	return area, true, err
}

func count(conditions ...bool) (met int) {
	for _, holds := range conditions {
		if holds {
			met++
		}
	}
	return met
}
