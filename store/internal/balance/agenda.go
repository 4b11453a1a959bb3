package balance

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// growthWait is how long a collection that is growing fast is left to grow,
	// since its next layout would be out of date at once.
	growthWait = 15 * time.Second
	// growthPause is how long growth must have stopped, since over a lossy link a load arrives in bursts.
	growthPause = 3 * time.Second
	// warnAfter is how long planning may fail before the operator is told. A fail-over makes it fail for a few seconds.
	warnAfter = time.Minute
)

// An agenda lists the collections that a planner has to look at, less often the longer one stays on it.
type agenda struct {
	added task.Signal

	mu    sync.Mutex
	items map[*registry.Collection]*item
}

type item struct {
	looks    int // since the last news
	nextLook time.Time
	failing  time.Time // when the looks began to fail, or when that was last logged
	growth   growth    // used only by the caller of take, without the lock
}

func newAgenda() *agenda {
	return &agenda{added: task.NewSignal(), items: map[*registry.Collection]*item{}}
}

func (a *agenda) add(c *registry.Collection) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.items[c] == nil {
		a.items[c] = &item{growth: growth{since: time.Now()}}
	}
	a.items[c].looks = 0
	a.added.Raise()
}

func (a *agenda) collections() []*registry.Collection {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Collect(maps.Keys(a.items))
}

// take reports whether a collection on the agenda is due for a look, and counts that look.
func (a *agenda) take(c *registry.Collection) (*growth, bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	it := a.items[c]
	if it.looks > 0 && time.Now().Before(it.nextLook) {
		return nil, false
	}
	it.nextLook = time.Now().Add(wait.Backoff(it.looks/16, planInterval/2, time.Minute))
	it.looks++
	return &it.growth, true
}

// overdue notes the outcome of a look, and reports true once for each warnAfter in which every look has failed.
func (a *agenda) overdue(c *registry.Collection, outcome error) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	it := a.items[c]
	switch {
	case outcome == nil:
		it.failing = time.Time{}
	case it.failing.IsZero():
		it.failing = time.Now()
	case time.Since(it.failing) >= warnAfter:
		it.failing = time.Now()
		return true
	}
	return false
}

// finish takes a collection off the agenda, unless news has come since it was taken.
func (a *agenda) finish(c *registry.Collection) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.items[c].looks > 0 {
		delete(a.items, c)
	}
}

// growth follows a collection's weight from look to look.
type growth struct {
	since  time.Time // when the wait for growth to slow began
	grewAt time.Time
	weight int64
}

// goesOn notes the weight, and reports whether it is worth waiting for growth to slow.
func (g *growth) goesOn(weight int64) bool {
	if weight > g.weight+g.weight/50 {
		g.grewAt = time.Now()
	}
	g.weight = weight
	if time.Since(g.grewAt) < growthPause && time.Since(g.since) < growthWait {
		return true
	}
	g.since = time.Now()
	return false
}
