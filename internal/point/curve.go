// Package point turns points into keys and answers geometric questions about those keys.
//
// A point's key is its place on the Z-order curve: each coordinate becomes a 64-bit integer that
// sorts as the coordinate does, and the integers are interleaved bit by bit, the first dimension
// leading. The curve therefore covers every float64 and needs no declared bounds.
package point

import (
	"encoding/binary"
	"math"
)

// MaxDims is the most coordinates that a point may have.
const MaxDims = 20

const signBit = 1 << 63

// Append appends the key of p, which is 8*len(p) bytes long, to dst. Negative zero counts as zero.
func Append(dst []byte, p []float64) []byte {
	var coords [MaxDims]uint64
	for i, x := range p {
		coords[i] = toOrdered(x)
	}
	dim := 0
	for range p {
		var word uint64
		for range 64 {
			word = word<<1 | coords[dim]>>63
			coords[dim] <<= 1
			if dim++; dim == len(p) {
				dim = 0
			}
		}
		dst = binary.BigEndian.AppendUint64(dst, word)
	}
	return dst
}

// Decode fills dst with the coordinates of the key at the start of z.
func Decode(dst []float64, z []byte) {
	var coords [MaxDims]uint64
	dim := 0
	for i := range dst {
		word := wordAt(z, i)
		for range 64 {
			coords[dim] = coords[dim]<<1 | word>>63
			word <<= 1
			if dim++; dim == len(dst) {
				dim = 0
			}
		}
	}
	for i := range dst {
		dst[i] = fromOrdered(coords[i])
	}
}

func wordAt(z []byte, i int) uint64 {
	return binary.BigEndian.Uint64(z[8*i:])
}

// toOrdered maps a float to an integer, keeping the order.
func toOrdered(x float64) uint64 {
	if x < 0 {
		return ^math.Float64bits(x)
	}
	return math.Float64bits(x) | signBit
}

func fromOrdered(u uint64) float64 {
	if u&signBit == 0 {
		return math.Float64frombits(^u)
	}
	return math.Float64frombits(u &^ signBit)
}
