package main

import (
	"math"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/node"
)

func whereFlag() cli.Flag {
	return listFlag("where", "keep only the records whose JSON value meets the `CONDITION`, such as 'speed > 30'; repeatable")
}

var areaFlagNames = []string{"min", "max", "polygon", "at", "radius"}

func areaFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "min", Usage: "the low corner of a box, as `X,Y`"},
		&cli.StringFlag{Name: "max", Usage: "the high corner, as `X,Y`"},
		&cli.StringFlag{Name: "polygon", TakesFile: true, Usage: "in place of a box, the GeoJSON polygons in `FILE`, or - for standard input"},
		&cli.StringFlag{Name: "at", Usage: "in place of a box, the centre of a circle, as `X,Y`"},
		&cli.StringFlag{Name: "radius", Usage: "its radius `R`, in kilometres if the points are geographic"},
	}
}

func (s *session) anySet(flags ...string) bool { return slices.ContainsFunc(flags, s.IsSet) }

// area reads the areaFlags. If they describe more than one area, the node refuses the request.
func (s *session) area() (a api.Area, err error) {
	if s.anySet("min", "max") || !s.anySet(areaFlagNames...) {
		if a.Min, err = s.point("min", math.Inf(-1)); err == nil {
			a.Max, err = s.point("max", math.Inf(1))
		}
	}
	if s.IsSet("radius") {
		a.Radius = new(s.String("radius"))
	}
	if err == nil && s.anySet("at", "radius") {
		a.At, err = s.point("at", api.Closed)
	}
	if err == nil && s.IsSet("polygon") {
		a.GeoJSON, err = s.readPolygons()
	}
	return a, err
}

func (s *session) readPolygons() ([]byte, error) {
	geoJSON, err := parseFile(s.ctx, "polygon", s.String("polygon"), node.MaxGeoJSONSize, func(text []byte) ([]byte, error) {
		_, err := node.PolygonArea(text)
		return text, err
	})
	if err != nil {
		return nil, usagef("%v", err)
	}
	return geoJSON, nil
}
