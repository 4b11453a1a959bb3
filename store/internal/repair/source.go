package repair

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// The bytes that may be on their way from one source.
	firstWindow = 32 << 10
	leastWindow = 8 << 10
	mostWindow  = 8 << 20

	// A page should take pageTrips round trips, within these bounds, so that the link is seldom idle between pages.
	pageTrips     = 12
	leastPageTime = 500 * time.Millisecond
	mostPageTime  = 3 * time.Second

	// windowLife is how long a window that is not in use is believed, since the link may change or fill up.
	windowLife = 2 * time.Second
	// rateLife is how long a source's rate is believed before it is tried again.
	rateLife = time.Minute
)

// A source is a node that records are fetched from. Its window is what arrives from it in the time for a page.
// So copying keeps a link busy for no longer than that at a time, and shrinks when anything else makes pages late.
type source struct {
	turn    chan struct{} // held by the fetch that is next, which keeps them in order
	freed   task.Signal
	waiting atomic.Int32

	mu       sync.Mutex
	window   int
	inFlight int
	usedAt   time.Time
	arrived  int64   // bytes, ever
	rate     float64 // bytes a second
	ratedAt  time.Time
}

// A grant is one fetch's part of a window.
type grant struct {
	size    int
	at      time.Time
	arrived int64 // the source's count at that time
}

func newSource() *source {
	return &source{turn: make(chan struct{}, 1), freed: task.NewSignal(), window: firstWindow}
}

func pageTime(roundTrip time.Duration) time.Duration {
	return min(max(pageTrips*roundTrip, leastPageTime), mostPageTime)
}

// admit waits until the window has room for a page of the wanted size, or for as much as it ever has.
func (s *source) admit(ctx context.Context, wanted int) (grant, error) {
	s.waiting.Add(1)
	defer s.waiting.Add(-1)
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return grant{}, context.Cause(ctx)
	}
	for ctx.Err() == nil {
		if g, ok := s.tryAdmit(wanted); ok {
			return g, nil
		}
		select {
		case <-s.freed:
		case <-ctx.Done():
		}
	}
	return grant{}, context.Cause(ctx)
}

func (s *source) tryAdmit(wanted int) (grant, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.inFlight == 0 && time.Since(s.usedAt) > windowLife {
		s.window = min(s.window, firstWindow)
	}
	size := min(wanted, s.window)
	if s.inFlight > 0 || s.waiting.Load() > 1 {
		size = min(wanted, s.window/2) // one page then fills the gap between two others
	}
	if s.inFlight+size > s.window {
		return grant{}, false
	}
	s.inFlight += size
	return grant{size: size, at: time.Now(), arrived: s.arrived}, true
}

// release gives a grant back.
func (s *source) release(g grant) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inFlight -= g.size
	s.usedAt = time.Now()
	s.freed.Raise()
}

// measure takes the bytes that a grant has brought, and fits the window to the time that a page should take.
func (s *source) measure(g grant, bytes int, target time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.arrived += int64(bytes)
	took := max(time.Since(g.at), time.Microsecond)
	meanwhile := s.arrived - g.arrived
	rate := float64(meanwhile) / took.Seconds()
	fitting := int(min(rate*target.Seconds(), float64(4*meanwhile), mostWindow))

	// A few bytes that come on time show nothing of how many could have.
	resize := took > target || fitting > s.window
	if resize || meanwhile >= int64(min(s.window/2, record.PageSize)) {
		s.rate, s.ratedAt = rate, time.Now()
	}
	if resize {
		s.window = max(fitting, leastWindow)
	}
}

// fail puts the source behind all others for a while.
func (s *source) fail() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rate, s.ratedAt = 0, time.Now()
}

// speed returns the source's rate in bytes a second, or infinity if it is worth a try.
func (s *source) speed() float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.ratedAt) > rateLife {
		return math.Inf(1)
	}
	return s.rate
}
