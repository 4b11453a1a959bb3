package point

import (
	"bytes"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

var awkward = []float64{
	0, math.Copysign(0, -1), 1, -1, 2, 0.5, math.MaxFloat64, -math.MaxFloat64,
	math.SmallestNonzeroFloat64, -math.SmallestNonzeroFloat64, 1e-200, 1e200,
}

func coordinate(r *rand.Rand) float64 {
	switch r.IntN(4) {
	case 0:
		return awkward[r.IntN(len(awkward))]
	case 1:
		return float64(r.IntN(9) - 4)
	}
	return r.NormFloat64() * 10
}

func randomPoint(r *rand.Rand, dims int) []float64 {
	p := make([]float64, dims)
	for i := range p {
		p[i] = coordinate(r)
	}
	return p
}

func randomBox(r *rand.Rand, dims int) Box {
	b := Box{randomPoint(r, dims), randomPoint(r, dims)}
	for i := range dims {
		b.Min[i], b.Max[i] = min(b.Min[i], b.Max[i]), max(b.Min[i], b.Max[i])
		if r.IntN(dims+4) > 3 {
			b.Min[i] = math.Inf(-1)
		}
		if r.IntN(dims+4) > 3 {
			b.Max[i] = math.Inf(1)
		}
	}
	return b
}

func inside(b Box, p []float64) bool {
	for i, x := range p {
		if x < b.Min[i] || x > b.Max[i] {
			return false
		}
	}
	return true
}

func eachDims(t *testing.T, test func(t *testing.T, r *rand.Rand, dims int)) {
	for _, dims := range []int{1, 2, 3, 7, 8, MaxDims} {
		t.Run(fmt.Sprint(dims), func(t *testing.T) { test(t, rand.New(rand.NewPCG(1, uint64(dims))), dims) })
	}
}

// Keys are stored, so their layout must never change.
func TestKeyLayout(t *testing.T) {
	// 1 is bff0… and -2 is 3fff… once ordered.
	if got, want := fmt.Sprintf("%x", Append([]byte{7}, []float64{1, -2})), "078fffff55555555555555555555555555"; got != want {
		t.Errorf("key is %s, want %s", got, want)
	}
}

func TestKeysRoundTripAndRiseWithEachCoordinate(t *testing.T) {
	eachDims(t, func(t *testing.T, r *rand.Rand, dims int) {
		for range 2000 {
			p, back := randomPoint(r, dims), make([]float64, dims)
			z := Append(nil, p)
			if Decode(back, append(z, "id"...)); !slices.Equal(back, p) {
				t.Fatalf("%v came back as %v", p, back)
			}
			q := slices.Clone(p)
			q[r.IntN(dims)] = coordinate(r)
			if got, want := bytes.Compare(z, Append(nil, q)), slices.Compare(p, q); got != want {
				t.Fatalf("keys of %v and %v compare as %d, want %d", p, q, got, want)
			}
		}
	})
}

func TestContainsMatchesCoordinates(t *testing.T) {
	eachDims(t, func(t *testing.T, r *rand.Rand, dims int) {
		for range 200 {
			b := randomBox(r, dims)
			region := NewRegion(b, false)
			for range 50 {
				p := randomPoint(r, dims)
				if got := region.Contains(Append(nil, p)); got != inside(b, p) {
					t.Fatalf("%v contains %v: got %v", b, p, got)
				}
			}
		}
	})
}

// searchCurve finds the least key in the box that is not below z by halving space, depth first.
// from and to bound the cell whose keys start with the first `bit` bits, which match z's if onZ.
func searchCurve(b Box, z []byte, from, to []uint64, bit int, onZ bool) []byte {
	dims := len(from)
	for i := range dims {
		if to[i] < toOrdered(b.Min[i]) || from[i] > toOrdered(b.Max[i]) {
			return nil
		}
	}
	if bit == 64*dims {
		return make([]byte, len(z))
	}
	dim, half, zIsOne := bit%dims, uint64(signBit)>>(bit/dims), z[bit/8]&(0x80>>(bit%8)) != 0
	if !onZ || !zIsOne {
		to[dim] ^= half
		key := searchCurve(b, z, from, to, bit+1, onZ)
		to[dim] ^= half
		if key != nil {
			return key
		}
	}
	from[dim] ^= half
	key := searchCurve(b, z, from, to, bit+1, onZ && zIsOne)
	from[dim] ^= half
	if key != nil {
		key[bit/8] |= 0x80 >> (bit % 8)
	}
	return key
}

func TestNextMatchesASearchOfTheCurve(t *testing.T) {
	eachDims(t, func(t *testing.T, r *rand.Rand, dims int) {
		for range 2000 {
			b := randomBox(r, dims)
			z := Append(nil, [][]float64{randomPoint(r, dims), b.Min, b.Max}[r.IntN(3)])
			for i := r.IntN(2 * len(z)); i < len(z); i++ {
				z[i] = byte(r.Uint32())
			}
			want := searchCurve(b, z, make([]uint64, dims), slices.Repeat([]uint64{math.MaxUint64}, dims), 0, true)
			if got, ok := NewRegion(b, false).Next(z); !bytes.Equal(got, want) || ok != (want != nil) {
				t.Fatalf("in %v after %x\n got %x\nwant %x", b, z, got, want)
			}
		}
	})
}

func TestEmptyBoxesHoldNothing(t *testing.T) {
	for _, b := range []Box{{[]float64{2}, []float64{1}}, {[]float64{math.NaN()}, []float64{1}}} {
		region := NewRegion(b, false)
		if _, ok := region.Next(make([]byte, 8)); ok || region.Contains(Append(nil, []float64{1})) {
			t.Errorf("%v is not empty", b)
		}
	}
}

func randomPlace(r *rand.Rand) []float64 {
	if r.IntN(2) == 0 {
		return []float64{float64(r.IntN(7)*30 - 90), float64(r.IntN(7)*60 - 180)}
	}
	return []float64{r.Float64()*180 - 90, r.Float64()*360 - 180}
}

func TestSkippingScanFindsAGeographicBox(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 0))
	var keys [][]byte
	for range 500 {
		keys = append(keys, Append(nil, randomPlace(r)))
	}
	slices.SortFunc(keys, bytes.Compare)
	for range 1000 {
		b := Box{randomPlace(r), randomPlace(r)}
		b.Min[0], b.Max[0] = min(b.Min[0], b.Max[0]), max(b.Min[0], b.Max[0])
		spans := func(lon float64) bool {
			if b.Min[1] > b.Max[1] {
				return lon >= b.Min[1] || lon <= b.Max[1]
			}
			return lon >= b.Min[1] && lon <= b.Max[1]
		}
		want := slices.DeleteFunc(slices.Clone(keys), func(z []byte) bool {
			var p [2]float64
			Decode(p[:], z)
			onMeridian := spans(p[1]) || math.Abs(p[1]) == 180 && spans(-p[1]) || math.Abs(p[0]) == 90
			return p[0] < b.Min[0] || p[0] > b.Max[0] || !onMeridian
		})

		region := NewRegion(b, true)
		var got [][]byte
		for rest := keys; len(rest) > 0; {
			if region.Contains(rest[0]) {
				got, rest = append(got, rest[0]), rest[1:]
				continue
			}
			next, ok := region.Next(rest[0])
			if !ok {
				break
			}
			skip, _ := slices.BinarySearchFunc(rest, next, bytes.Compare)
			rest = rest[skip:]
		}
		if !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("%v: found %d points, want %d", b, len(got), len(want))
		}
	}
}

func TestDistanceMatchesExactArithmetic(t *testing.T) {
	eachDims(t, func(t *testing.T, r *rand.Rand, dims int) {
		for range 1000 {
			a, b := randomPoint(r, dims), randomPoint(r, dims)
			sum := new(big.Float).SetPrec(200)
			for i := range a {
				d := new(big.Float).SetPrec(200).Sub(big.NewFloat(a[i]), big.NewFloat(b[i]))
				sum.Add(sum, d.Mul(d, d))
			}
			want, _ := sum.Sqrt(sum).Float64()
			if got := Distance(a, b, false); got != want && !(math.Abs(got/want-1) < 1e-14) {
				t.Fatalf("%v to %v is %g, want %g", a, b, got, want)
			}
		}
	})
}

func TestGreatCircleDistance(t *testing.T) {
	for _, c := range []struct {
		a, b    []float64
		degrees float64
	}{
		{[]float64{0, 0}, []float64{0, 90}, 90},
		{[]float64{0, 179}, []float64{0, -179}, 2},
		{[]float64{12, 180}, []float64{12, -180}, 0},
		{[]float64{90, 10}, []float64{90, -75}, 0},
		{[]float64{89, 0}, []float64{89, 180}, 2},
		{[]float64{45, 0}, []float64{45, 90}, 60},
		{[]float64{90, 0, 1}, []float64{-90, 0, 500}, 180},
	} {
		want := c.degrees * 111.19508
		if got := Distance(c.a, c.b, true); math.Abs(got-want) > want*1e-7 {
			t.Errorf("%v to %v is %g km, want %g", c.a, c.b, got, want)
		}
	}
}

func TestAroundHoldsPointsAtExactlyItsRadius(t *testing.T) {
	check := func(t *testing.T, at, p []float64, geo bool) {
		for _, radius := range []float64{Distance(at, p, geo), math.Inf(1)} {
			if b := Around(at, radius, geo); !NewRegion(b, geo).Contains(Append(nil, p)) {
				t.Fatalf("%v is %g from %v but outside %v", p, radius, at, b)
			}
		}
	}
	eachDims(t, func(t *testing.T, r *rand.Rand, dims int) {
		for range 1000 {
			check(t, randomPoint(r, dims), randomPoint(r, dims), false)
		}
	})
	r := rand.New(rand.NewPCG(3, 0))
	for range 20000 {
		at, p := randomPlace(r), randomPlace(r)
		check(t, at, p, true)
		scale := math.Pow(10, -float64(r.IntN(16)))
		check(t, at, []float64{max(-90, min(90, at[0]+p[0]*scale)), math.Remainder(at[1]+p[1]*scale, 360)}, true)
	}
}

func TestAroundIsTight(t *testing.T) {
	b := Around([]float64{0, 179.5}, 111.19508, true)
	if Distance(b.Min, []float64{-1, 178.5}, false) > 1e-6 || Distance(b.Max, []float64{1, -179.5}, false) > 1e-6 {
		t.Errorf("one degree round 0,179.5 is %v", b)
	}
	b = Around([]float64{3, 4}, 2, false)
	if Distance(b.Min, []float64{1, 2}, false) > 1e-6 || Distance(b.Max, []float64{5, 6}, false) > 1e-6 {
		t.Errorf("2 round 3,4 is %v", b)
	}
}

func BenchmarkKeys(b *testing.B) {
	for _, dims := range []int{2, MaxDims} {
		r := rand.New(rand.NewPCG(4, 0))
		p := make([]float64, dims)
		keys := make([][]byte, 1024)
		for i := range keys {
			for d := range p {
				p[d] = r.Float64()
			}
			keys[i] = Append(nil, p)
		}
		region := NewRegion(Around(p, 0.4, false), false)
		run := func(name string, op func(z []byte)) {
			b.Run(fmt.Sprintf("%s/%d", name, dims), func(b *testing.B) {
				for i := 0; b.Loop(); i++ {
					op(keys[i%len(keys)])
				}
			})
		}
		run("Contains", func(z []byte) { region.Contains(z) })
		run("Next", func(z []byte) { region.Next(z) })
		run("Decode", func(z []byte) { Decode(p, z) })
	}
}

func TestBoxesMayCountLongitudesOnTo360(t *testing.T) {
	inf := math.Inf(1)
	for given, want := range map[[2]float64][2]float64{
		{0, 360}: {-180, 180}, {-200, 200}: {-180, 180}, {-inf, 200}: {-180, 180},
		{170, 190}: {170, -170}, {-190, -170}: {170, -170}, {350.1, 10}: {-9.9, 10}, {200, 360}: {-160, 0},
		{200, inf}: {-160, 0}, {-inf, -200}: {0, 160}, {-10, 180}: {-10, 180}, {-200, 361}: {160, 361},
	} {
		b := Box{[]float64{1, given[0]}, []float64{2, given[1]}}.Wrapped()
		if got := [2]float64{b.Min[1], b.Max[1]}; got != want || b.Min[0] != 1 || b.Max[0] != 2 {
			t.Errorf("longitudes %v became %v, want %v", given, b, want)
		}
	}
}
