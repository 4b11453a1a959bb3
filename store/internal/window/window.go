// Package window paces transfers that could fill a link, so that other messages still pass in time.
package window

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// Least is the smallest size of a window.
	Least = 8 << 10
	most  = 8 << 20

	// growth bounds a window to this multiple of the bytes that arrived during one transfer.
	growth = 4
	// life is how long an idle window keeps its size, since the link may change or fill up.
	life = 2 * time.Second
)

// A Window limits the bytes in flight to about as many as arrive in a target time. So it keeps a link busy for no
// longer than that at a time, and shrinks when other traffic makes transfers late.
type Window struct {
	first   int
	turn    chan struct{} // held by the transfer that is next, which keeps them in order
	freed   task.Signal
	waiting atomic.Int32

	mu       sync.Mutex
	size     int
	inFlight int
	usedAt   time.Time
	arrived  int64 // the total of all bytes measured
}

// A Grant is one transfer's part of a window.
type Grant struct {
	Size    int
	At      time.Time
	arrived int64 // Window.arrived when the grant was made
}

// New returns a window that starts with the given size.
func New(first int) *Window {
	return &Window{first: first, turn: make(chan struct{}, 1), freed: task.NewSignal(), size: first}
}

// Admit waits for room and grants wanted bytes, but at most the whole window, or half of it if others want it too.
func (w *Window) Admit(ctx context.Context, wanted int) (Grant, error) {
	w.waiting.Add(1)
	defer w.waiting.Add(-1)
	select {
	case w.turn <- struct{}{}:
		defer func() { <-w.turn }()
	case <-ctx.Done():
		return Grant{}, context.Cause(ctx)
	}
	for ctx.Err() == nil {
		if g, ok := w.tryAdmit(wanted); ok {
			return g, nil
		}
		select {
		case <-w.freed:
		case <-ctx.Done():
		}
	}
	return Grant{}, context.Cause(ctx)
}

func (w *Window) tryAdmit(wanted int) (Grant, bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.inFlight == 0 && time.Since(w.usedAt) > life {
		w.size = min(w.size, w.first)
	}
	size := min(wanted, w.size)
	if w.inFlight > 0 || w.waiting.Load() > 1 {
		size = min(wanted, w.size/2) // so that transfers overlap, and the link is not idle between them
	}
	if w.inFlight+size > w.size {
		return Grant{}, false
	}
	w.inFlight += size
	return Grant{Size: size, At: time.Now(), arrived: w.arrived}, true
}

// Release gives a grant back.
func (w *Window) Release(g Grant) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.inFlight -= g.Size
	w.usedAt = time.Now()
	w.freed.Raise()
}

// Restart shrinks the window to its first size, if it has grown beyond that.
func (w *Window) Restart() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.size = min(w.size, w.first)
}

// Measure notes the bytes that a grant has transferred, and resizes the window so that a transfer takes about target.
// It returns the rate in bytes a second. telling is false if a few bytes came on time, which says nothing of capacity.
func (w *Window) Measure(g Grant, bytes int, target time.Duration) (rate float64, telling bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.arrived += int64(bytes)
	took := max(time.Since(g.At), time.Microsecond)
	meanwhile := w.arrived - g.arrived
	rate = float64(meanwhile) / took.Seconds()
	fitting := int(min(rate*target.Seconds(), float64(growth*meanwhile), most))

	resize := took > target || fitting > w.size
	telling = resize || meanwhile >= int64(min(w.size/2, record.PageSize))
	if resize {
		w.size = max(fitting, Least)
	}
	return rate, telling
}
