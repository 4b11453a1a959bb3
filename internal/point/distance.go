package point

import "math"

// The dimensions that come first in a geographic point.
const (
	latitude  = 0
	longitude = 1
)

const (
	earthRadius = 6371.0088 // mean, in kilometres
	degree      = math.Pi / 180

	// slack widens a search box by far more than any rounding in Distance.
	slack = 1e-9
)

// Distance is the Euclidean distance from a to b. With geo it is the great-circle distance in
// kilometres, which ignores all but the first two dimensions.
func Distance(a, b []float64, geo bool) float64 {
	if geo {
		return greatCircle(a, b)
	}
	var sum float64
	for i := range a {
		d := a[i] - b[i]
		sum += float64(d * d) // the conversion forbids a fused multiply-add, so all machines rank points alike
	}
	if sum > 1e-280 && sum < 1e280 {
		return math.Sqrt(sum)
	}
	// The squares may have overflowed or vanished.
	var length float64
	for i := range a {
		length = math.Hypot(length, a[i]-b[i])
	}
	return length
}

// greatCircle uses the haversine formula.
func greatCircle(a, b []float64) float64 {
	north := math.Sin((b[latitude] - a[latitude]) * degree / 2)
	east := math.Sin(math.Remainder(b[longitude]-a[longitude], 360) * degree / 2)
	h := min(1, north*north+parallelRadius(a[latitude])*parallelRadius(b[latitude])*east*east)
	return 2 * earthRadius * math.Atan2(math.Sqrt(h), math.Sqrt(1-h))
}

// parallelRadius is the cosine of a latitude, in a form that is exactly 0 at the poles.
func parallelRadius(lat float64) float64 {
	return math.Sin((90 - math.Abs(lat)) * degree)
}

// Around returns a box that holds every point whose Distance from at is at most radius.
// A geographic box may cross 180°.
func Around(at []float64, radius float64, geo bool) Box {
	b := Box{Min: make([]float64, len(at)), Max: make([]float64, len(at))}
	reach := radius * (1 + slack)
	for i, x := range at {
		b.Min[i], b.Max[i] = math.Inf(-1), math.Inf(1)
		if !geo && !math.IsInf(reach, 1) {
			b.Min[i], b.Max[i] = math.Nextafter(x-reach, b.Min[i]), math.Nextafter(x+reach, b.Max[i])
		}
	}
	if !geo {
		return b
	}

	angle := reach/earthRadius/degree + slack
	south, north := at[latitude]-angle, at[latitude]+angle
	b.Min[latitude], b.Max[latitude] = max(south, -90), min(north, 90)
	if south <= -90 || north >= 90 { // a pole is in reach, and with it every longitude
		b.Min[longitude], b.Max[longitude] = -180, 180
		return b
	}
	width := math.Asin(min(1, math.Sin(angle*degree)/parallelRadius(at[latitude])))/degree + slack
	b.Min[longitude] = math.Remainder(at[longitude]-width, 360)
	b.Max[longitude] = math.Remainder(at[longitude]+width, 360)
	return b
}
