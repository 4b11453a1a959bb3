package node

import "github.com/trans-net/transnet/store"

// Limits on what selects records.
const (
	MaxConditions  = store.MaxConditions // of Where
	MaxVertices    = store.MaxVertices   // of all polygons of an Area
	MaxGeoJSONSize = store.MaxGeoJSONSize
)

// An Area is what Inside lists and WatchSelection follows. Its edges count. The zero value is none.
type Area = store.Area

// BoxArea returns the points that Box would yield.
func BoxArea(low, high []float64) Area { return store.BoxArea(low, high) }

// RoundArea returns the points that Within would find.
func RoundArea(at []float64, radius float64) Area { return store.RoundArea(at, radius) }

// PolygonArea returns the points inside a GeoJSON Polygon or MultiPolygon, bare or as features, and outside its holes.
// Edges are straight in longitude and latitude. In other than a geographic collection, a position is a point's
// first two coordinates. A polygon that is open or crosses itself is ErrInvalid.
func PolygonArea(geoJSON []byte) (Area, error) { return store.PolygonArea(geoJSON) }
