package node

import "github.com/trans-net/transnet/store"

// Limits on filters and areas.
const (
	MaxConditions  = store.MaxConditions // in the Where of one read or watch
	MaxVertices    = store.MaxVertices   // in all polygons of one Area
	MaxGeoJSONSize = store.MaxGeoJSONSize
)

// An Area is a region of points, for Inside and WatchSelection. It includes its edges. The zero value means no area.
type Area = store.Area

// BoxArea returns the area between two corners, as Box takes them.
func BoxArea(low, high []float64) Area { return store.BoxArea(low, high) }

// RoundArea returns the area within a radius of a point, as Within takes them.
func RoundArea(at []float64, radius float64) Area { return store.RoundArea(at, radius) }

// PolygonArea returns the area of a GeoJSON Polygon or MultiPolygon, without its holes. The geometry may be bare or
// inside features. Edges are straight in longitude and latitude. In a collection that is not geographic, a GeoJSON
// position stands for a point's first two coordinates. A polygon that is open or crosses itself is ErrInvalid.
func PolygonArea(geoJSON []byte) (Area, error) { return store.PolygonArea(geoJSON) }
