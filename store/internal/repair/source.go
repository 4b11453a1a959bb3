package repair

import (
	"math"
	"sync"
	"time"

	"github.com/trans-net/transnet/store/internal/window"
)

const (
	// firstWindow is the bytes that may be on their way from a source that has not been measured.
	firstWindow = 32 << 10

	// A page should take pageTrips round trips, within these bounds, so that the link is seldom idle between pages.
	pageTrips     = 12
	leastPageTime = 500 * time.Millisecond
	mostPageTime  = 3 * time.Second

	// rateLife is how long a source's rate is believed before it is tried again.
	rateLife = time.Minute
)

// A source is a node that records are fetched from. Its window is as many bytes as arrive from it in one pageTime.
type source struct {
	window *window.Window

	mu      sync.Mutex
	rate    float64 // bytes a second
	ratedAt time.Time
}

func newSource() *source { return &source{window: window.New(firstWindow)} }

func pageTime(roundTrip time.Duration) time.Duration {
	return min(max(pageTrips*roundTrip, leastPageTime), mostPageTime)
}

func (s *source) measure(g window.Grant, bytes int, roundTrip time.Duration) {
	if rate, telling := s.window.Measure(g, bytes, pageTime(roundTrip)); telling {
		s.setRate(rate)
	}
}

// fail puts the source behind all others for a while.
func (s *source) fail() { s.setRate(0) }

func (s *source) setRate(rate float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rate, s.ratedAt = rate, time.Now()
}

// speed returns the source's rate in bytes a second, or infinity if it has no recent rate, so that it gets a try.
func (s *source) speed() float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.ratedAt) > rateLife {
		return math.Inf(1)
	}
	return s.rate
}
