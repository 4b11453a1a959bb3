package sim

import (
	"math"
	"time"
)

// cities are the latitudes and longitudes of places with many servers.
var cities = [][2]float64{
	{47.6, -122.3}, {37.3, -121.9}, {34.1, -118.2}, {39.7, -105.0}, // Seattle, San Jose, Los Angeles, Denver
	{32.8, -96.8}, {41.9, -87.6}, {33.7, -84.4}, {25.8, -80.2}, // Dallas, Chicago, Atlanta, Miami
	{39.0, -77.5}, {40.7, -74.0}, {43.7, -79.4}, {19.4, -99.1}, // Ashburn, New York, Toronto, Mexico City
	{4.7, -74.1}, {-23.6, -46.6}, {-34.6, -58.4}, {-33.4, -70.7}, // Bogotá, São Paulo, Buenos Aires, Santiago
	{53.3, -6.3}, {51.5, -0.1}, {48.9, 2.4}, {52.4, 4.9}, // Dublin, London, Paris, Amsterdam
	{50.1, 8.7}, {40.4, -3.7}, {45.5, 9.2}, {59.3, 18.1}, // Frankfurt, Madrid, Milan, Stockholm
	{52.2, 21.0}, {41.0, 29.0}, {6.5, 3.4}, {-26.2, 28.0}, // Warsaw, Istanbul, Lagos, Johannesburg
	{-1.3, 36.8}, {25.2, 55.3}, {19.1, 72.9}, {13.0, 77.6}, // Nairobi, Dubai, Mumbai, Bengaluru
	{1.4, 103.8}, {-6.2, 106.8}, {22.3, 114.2}, {31.2, 121.5}, // Singapore, Jakarta, Hong Kong, Shanghai
	{37.6, 127.0}, {35.7, 139.7}, {-33.9, 151.2}, {-36.8, 174.8}, // Seoul, Tokyo, Sydney, Auckland
}

// World returns a model of the round trips between 40 cities. Light in fibre goes 200 km a millisecond, cables are
// taken to be half as long again as the great circle, and 4 ms are added for the two ends.
func World() *Matrix {
	const earthRadius, kmPerMillisecond, detour, ends = 6371, 200, 1.5, 4
	radians := func(degrees float64) float64 { return degrees * math.Pi / 180 }
	m := &Matrix{hosts: len(cities)}
	for _, a := range cities {
		for _, b := range cities {
			sinA, cosA := math.Sincos(radians(a[0]))
			sinB, cosB := math.Sincos(radians(b[0]))
			km := earthRadius * math.Acos(min(sinA*sinB+cosA*cosB*math.Cos(radians(a[1]-b[1])), 1))
			m.cells = append(m.cells, time.Duration((2*detour*km/kmPerMillisecond+ends)*float64(time.Millisecond)))
		}
	}
	return m
}
