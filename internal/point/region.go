package point

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
)

// A Box holds the points from Min to Max in every dimension, edges included. An infinite bound
// leaves a side open.
type Box struct {
	Min, Max []float64
}

func (b Box) empty() bool {
	for i := range b.Min {
		if !(b.Min[i] <= b.Max[i]) { // also true of NaN
			return true
		}
	}
	return false
}

// withLongitudes returns a copy of a geographic box that spans other longitudes.
func (b Box) withLongitudes(west, east float64) Box {
	c := Box{Min: slices.Clone(b.Min), Max: slices.Clone(b.Max)}
	c.Min[longitude], c.Max[longitude] = west, east
	return c
}

// cutAt180 expresses a geographic box as one or two plain boxes, the western one first.
func (b Box) cutAt180() []Box {
	west, east := b.Min[longitude], b.Max[longitude]
	switch {
	case west > east:
		return []Box{b.withLongitudes(-180, east), b.withLongitudes(west, 180)}
	case west <= -180 && east >= -180 && east < 180:
		return []Box{b, b.withLongitudes(180, 180)}
	case east >= 180 && west <= 180 && west > -180:
		return []Box{b.withLongitudes(-180, -180), b}
	}
	return []Box{b}
}

// withPoles splits a geographic box into plain boxes. A pole that it touches gets a box of all longitudes.
func (b Box) withPoles() []Box {
	if b.Min[longitude] <= -180 && b.Max[longitude] >= 180 {
		return []Box{b}
	}
	var poles []Box
	rest := b.withLongitudes(b.Min[longitude], b.Max[longitude])
	for _, pole := range []float64{-90, 90} {
		if b.Min[latitude] <= pole && pole <= b.Max[latitude] {
			at := b.withLongitudes(-180, 180)
			at.Min[latitude], at.Max[latitude] = pole, pole
			poles = append(poles, at)
		}
	}
	if len(poles) > 0 {
		rest.Min[latitude] = max(rest.Min[latitude], math.Nextafter(-90, 0))
		rest.Max[latitude] = min(rest.Max[latitude], math.Nextafter(90, 0))
	}
	return append(rest.cutAt180(), poles...)
}

// A Region is a box prepared for testing keys without decoding them. It is safe for concurrent use.
type Region struct {
	boxes   []Box
	corners []corners
}

// NewRegion prepares b. With geo, the first two dimensions are latitude and longitude, a box whose
// least longitude is above its greatest crosses 180°, -180 and 180 are the same meridian,
// and a pole lies at every longitude.
func NewRegion(b Box, geo bool) *Region {
	boxes := []Box{b}
	if geo {
		boxes = b.withPoles()
	}
	r := &Region{boxes: slices.DeleteFunc(boxes, Box.empty)}
	for _, b := range r.boxes {
		r.corners = append(r.corners, corners{low: toWords(b.Min), high: toWords(b.Max)})
	}
	return r
}

// Boxes returns the region as disjoint boxes, none of which is empty or crosses 180°.
func (r *Region) Boxes() []Box {
	return r.boxes
}

// Contains reports whether the key at the start of z lies in the region.
func (r *Region) Contains(z []byte) bool {
	for i := range r.corners {
		if r.corners[i].contains(z) {
			return true
		}
	}
	return false
}

// Next returns, in a new slice, the least key in the region that is not below z, or false if there
// is none. z has the length of a key but may be any bit pattern.
func (r *Region) Next(z []byte) ([]byte, bool) {
	var least []byte
	for i := range r.corners {
		if next := r.corners[i].next(z); next != nil && (least == nil || bytes.Compare(next, least) < 0) {
			least = next
		}
	}
	return least, least != nil
}

// corners are the keys of a box's least and greatest points, as big-endian words. Bits of a key
// are numbered from its start, so bit i belongs to dimension i % len(low).
type corners struct {
	low, high []uint64
}

func toWords(p []float64) []uint64 {
	z := Append(nil, p)
	words := make([]uint64, len(p))
	for i := range words {
		words[i] = wordAt(z, i)
	}
	return words
}

// dimensionMasks[dims][dim] selects one dimension's bits in each word of a key. Masked keys compare
// as that coordinate does.
var dimensionMasks = func() (masks [MaxDims + 1][][]uint64) {
	for dims := range masks {
		for dim := range dims {
			mask := make([]uint64, dims)
			for bit := dim; bit < 64*dims; bit += dims {
				mask[bit/64] |= signBit >> (bit % 64)
			}
			masks[dims] = append(masks[dims], mask)
		}
	}
	return masks
}()

// diverge finds the first bit under mask at which z differs from corner, and the sign of z - corner
// in that dimension. If they agree, the bit is the one past the end.
func diverge(z []byte, corner, mask []uint64) (bit, sign int) {
	for i, m := range mask {
		if have, want := wordAt(z, i)&m, corner[i]&m; have != want {
			bit = 64*i + bits.LeadingZeros64(have^want)
			if have < want {
				return bit, -1
			}
			return bit, +1
		}
	}
	return 64 * len(mask), 0
}

func (c *corners) contains(z []byte) bool {
	for _, mask := range dimensionMasks[len(c.low)] {
		if _, sign := diverge(z, c.low, mask); sign < 0 {
			return false
		}
		if _, sign := diverge(z, c.high, mask); sign > 0 {
			return false
		}
	}
	return true
}

// next solves Tropf and Herzog's BIGMIN problem a word at a time. The answer shares the longest
// possible prefix with z, has a one where z then has a zero, and goes on as low as the box allows.
func (c *corners) next(z []byte) []byte {
	dims := len(c.low)
	masks := dimensionMasks[dims]

	// Find the first bit at which z leaves the box.
	var offLow, offHigh [MaxDims]int
	exit, above := 64*dims, false
	for dim, mask := range masks {
		var sign int
		if offLow[dim], sign = diverge(z, c.low, mask); sign < 0 && offLow[dim] < exit {
			exit, above = offLow[dim], false
		}
		if offHigh[dim], sign = diverge(z, c.high, mask); sign > 0 && offHigh[dim] < exit {
			exit, above = offHigh[dim], true
		}
	}
	if exit == 64*dims {
		return bytes.Clone(z[:8*dims])
	}

	// If z leaves the box below, setting that bit brings it back in. If it leaves above, an earlier zero bit must be
	// set, in a dimension that at that bit is already below its upper bound.
	raise := exit
	for above && (z[raise/8]&(0x80>>(raise%8)) != 0 || raise < offHigh[raise%dims]) {
		if raise--; raise < 0 {
			return nil
		}
	}

	var words [MaxDims]uint64
	for i := range raise / 64 {
		words[i] = wordAt(z, i)
	}
	raised := uint64(signBit) >> (raise % 64)
	words[raise/64] = wordAt(z, raise/64)&^(raised-1) | raised

	// A dimension that has matched its lower bound so far must follow it. The others end in zeros.
	for dim, mask := range masks {
		if offLow[dim] == raise || offLow[dim] > raise && dim != raise%dims {
			for i := raise / 64; i < dims; i++ {
				words[i] |= c.low[i] & mask[i]
			}
		}
	}

	next := make([]byte, 0, 8*dims)
	for _, word := range words[:dims] {
		next = binary.BigEndian.AppendUint64(next, word)
	}
	return next
}
