package overlay

import (
	"math"
	"math/rand/v2"
	"time"
)

// Dimensions is the number of axes of a Coordinate.
const Dimensions = 5

const (
	// farthest bounds each part of a coordinate, in milliseconds, so that no peer's coordinate can cause an overflow.
	farthest = 1e5
	fitSteps = 8
	// Errors are relative to the round trip plus fitFloor milliseconds, so that noise in short ones does not dominate.
	fitFloor = 20
)

// A Coordinate places a node in a space where distance predicts round trips, as in Vivaldi (Dabek and others, 2004).
// The zero value is no coordinate.
type Coordinate struct {
	Point  [Dimensions]float32 // in milliseconds
	Height float32             // the part of every round trip that the node's own access link takes
	Error  float32             // of its predictions, relative to what was measured; above 0 and at most 1
}

// newCoordinate starts slightly off the origin, so that two new nodes have a direction in which to move apart.
func newCoordinate(rng *rand.Rand) Coordinate {
	c := Coordinate{Error: 1}
	for axis := range c.Point {
		c.Point[axis] = rng.Float32() - 0.5
	}
	return c
}

// known reports whether the coordinate is set and within bounds. It is false if any part is NaN.
func (c Coordinate) known() bool {
	return c.Error > 0 && c.Error <= 1 && c.Height >= 0 && c.Height <= farthest && c.apart(Coordinate{}) <= farthest
}

func (c Coordinate) apart(other Coordinate) float32 {
	var sum float32
	for axis, x := range c.Point {
		sum += (x - other.Point[axis]) * (x - other.Point[axis])
	}
	return float32(math.Sqrt(float64(sum)))
}

func milliseconds(ms float32) time.Duration { return time.Duration(ms * float32(time.Millisecond)) }

// roundTrip predicts the round trip between two nodes.
func (c Coordinate) roundTrip(other Coordinate) time.Duration {
	return milliseconds(c.apart(other) + c.Height + other.Height)
}

// shift returns the most by which a node's predictions have changed since it had an earlier coordinate.
func (c Coordinate) shift(earlier Coordinate) time.Duration {
	return milliseconds(c.apart(earlier) + max(c.Height-earlier.Height, earlier.Height-c.Height))
}

// A landmark is a peer's coordinate, with the measured round trip to it in milliseconds.
type landmark struct {
	Coordinate
	measured float32
}

// fitted returns the coordinate moved to where it predicts the landmarks' round trips better. Vivaldi takes one sample
// at a time. Fitting all at once needs far fewer samples, and so almost no extra traffic.
func (c Coordinate) fitted(landmarks []landmark) Coordinate {
	for range fitSteps {
		var pull Coordinate
		// Three imaginary full misses keep the estimated error high while there are few samples.
		weights, misses, count := float32(0), float32(3), float32(3)
		for _, l := range landmarks {
			apart := max(c.apart(l.Coordinate), 1e-3)
			miss := l.measured - apart - c.Height - l.Height
			relative := max(miss, -miss) / (l.measured + fitFloor)
			// A large miss counts for less, as it is likely to be a detour that no coordinates can show.
			weight := 1 / ((l.measured + fitFloor) * (0.1 + relative) * (0.1 + l.Error))
			for axis, x := range c.Point {
				pull.Point[axis] += weight * miss * (x - l.Point[axis]) / apart
			}
			pull.Height += weight * miss
			weights, misses, count = weights+weight, misses+min(relative, 1), count+1
		}
		if weights == 0 {
			break
		}
		next := Coordinate{Height: max(c.Height+pull.Height/weights/4, 0), Error: misses / count}
		for axis, x := range c.Point {
			next.Point[axis] = x + pull.Point[axis]/weights
		}
		if next.known() {
			c = next
		}
	}
	return c
}
