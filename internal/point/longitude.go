package point

import (
	"math"
	"math/big"
	"strconv"
)

// WrapLongitude brings a longitude of up to 360° either way into -180 to 180, and leaves any other as it is. It
// calculates in decimal, so that 350.1 becomes exactly the float64 that "-9.9" parses to.
func WrapLongitude(x float64) float64 {
	if !overshoots(x) {
		return x
	}
	exact, _ := new(big.Rat).SetString(strconv.FormatFloat(x, 'f', -1, 64))
	wrapped, _ := exact.Sub(exact, new(big.Rat).SetFloat64(math.Copysign(360, x))).Float64()
	return wrapped
}

func overshoots(x float64) bool { return 180 < math.Abs(x) && math.Abs(x) <= 360 }

// Wrapped returns a geographic box whose longitudes beyond ±180 have been brought into -180 to 180.
func (b Box) Wrapped() Box {
	if len(b.Min) <= longitude || len(b.Max) <= longitude {
		return b
	}
	west, east := b.Min[longitude], b.Max[longitude]
	if !overshoots(west) && !overshoots(east) {
		return b
	}
	// If one side is open and the other is beyond ±180, the open side stands for ±360.
	if math.IsInf(east, 1) && west > 0 {
		east = 360
	}
	if math.IsInf(west, -1) && east < 0 {
		west = -360
	}
	valid := func(x float64) bool { return math.Abs(x) <= 360 || math.IsInf(x, 0) }
	if valid(west) && valid(east) && east-west >= 360 {
		return b.withLongitudes(-180, 180)
	}
	return b.withLongitudes(WrapLongitude(west), WrapLongitude(east))
}
