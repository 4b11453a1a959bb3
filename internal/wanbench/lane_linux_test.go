package wanbench

import (
	"math"
	"math/rand/v2"
	"sync"
	"time"
)

// A shape describes each direction of one host's link. The zero shape is a perfect link.
type shape struct {
	delay  time.Duration
	loss   float64       // the chance that a packet is lost
	rate   float64       // bytes a second, or 0 for no limit
	buffer time.Duration // the longest that a packet may queue for the rate
}

// between returns the shape that gives any two hosts this round trip, and this loss each way.
// A packet crosses two links, the sender's and the receiver's.
func between(roundTrip time.Duration, loss float64) shape {
	return shape{delay: roundTrip / 4, loss: 1 - math.Sqrt(1-loss)}
}

// A lane decides the fate of the packets in one direction of a link. It reads no clock.
type lane struct {
	mu        sync.Mutex
	shape     shape
	random    *rand.Rand
	busyUntil time.Time
	offered   int64
}

func newLane(seed uint64) *lane { return &lane{random: rand.New(rand.NewPCG(seed, 0))} }

func (l *lane) reshape(s shape) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.shape = s
}

// offeredBytes counts what came to the lane, whether or not it got through.
func (l *lane) offeredBytes() int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.offered
}

// admit returns when a packet that enters now comes out, or false if it never does.
func (l *lane) admit(now time.Time, size int) (time.Time, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.offered += int64(size)
	if l.random.Float64() < l.shape.loss {
		return time.Time{}, false
	}
	if l.shape.rate == 0 {
		return now.Add(l.shape.delay), true
	}
	queued := max(0, l.busyUntil.Sub(now))
	if queued > l.shape.buffer {
		return time.Time{}, false
	}
	sending := time.Duration(float64(size) * float64(time.Second) / l.shape.rate)
	l.busyUntil = now.Add(queued + sending)
	return l.busyUntil.Add(l.shape.delay), true
}
