// Package predicate filters records by conditions on their values and by shapes around their points. It does no I/O.
package predicate

import (
	"errors"
	"fmt"
	"math"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/layout"
)

// A Predicate is a parsed storepb.Predicate. Nil admits every record. It is safe for concurrent use.
type Predicate struct {
	layout     *layout.Layout
	conditions []condition
	polygons   *Polygons // or nil
	centre     []float64 // or nil
	radius     float64
}

// Parse prepares a predicate, which may be nil, for the records of a collection.
func Parse(l *layout.Layout, asked *storepb.Predicate) (_ *Predicate, err error) {
	if asked == nil {
		return nil, nil
	}
	p := &Predicate{layout: l, centre: asked.Centre, radius: asked.Radius}
	if p.conditions, err = parseConditions(asked.Where); err != nil {
		return nil, err
	}
	if len(p.centre) > 0 {
		err = errors.Join(l.CheckPlace(p.centre), CheckRadius(p.radius))
	}
	if err == nil && len(asked.Polygons) > 0 {
		if p.polygons, err = decodePolygons(asked.Polygons); err == nil {
			_, err = p.polygons.Bounds(l)
		}
	}
	return p, err
}

// CheckWhere says what is wrong with some conditions, if anything.
func CheckWhere(where []string) error {
	_, err := parseConditions(where)
	return err
}

// CheckRadius says what is wrong with a radius, if anything.
func CheckRadius(radius float64) error {
	if radius < 0 || math.IsNaN(radius) || math.IsInf(radius, 0) {
		return fmt.Errorf("the radius is %v, and must be a finite number from 0 up", radius)
	}
	return nil
}

// Admits tests a record, whose point is in Z-order.
func (p *Predicate) Admits(z, value []byte) bool { return p.AdmitsValue(value) && p.AdmitsPoint(z) }

// AdmitsValue reports whether a value meets all conditions.
func (p *Predicate) AdmitsValue(value []byte) bool {
	return p == nil || len(p.conditions) == 0 || meetsAll(p.conditions, value)
}

// AdmitsPoint reports whether a point in Z-order lies in the shape, if there is one.
func (p *Predicate) AdmitsPoint(z []byte) bool {
	if p == nil || p.polygons == nil && len(p.centre) == 0 {
		return true
	}
	at, geo := p.layout.Point(z), p.layout.Schema.Geo
	inCircle := at != nil && (len(p.centre) == 0 || point.Distance(p.centre, at, geo) <= p.radius)
	return inCircle && (p.polygons == nil || p.polygons.contain(at, geo))
}
