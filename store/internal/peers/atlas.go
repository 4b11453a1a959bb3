package peers

import (
	"errors"
	"sync"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// A route is looked up again after refreshBeats, and is used meanwhile until it is twice as old.
	refreshBeats = 3
	// retryBeats is the pause after a lookup that failed.
	retryBeats = 0.5
	// maxRoutes is where the atlas starts afresh, which costs only lookups.
	maxRoutes = 4096
)

var errLookingUp = errors.New("the owner is being looked up")

// An Atlas finds targets without waiting for the network. What the neighbour lists cannot tell,
// it looks up in the background, many positions at once.
type Atlas struct {
	life    *task.Life
	ring    *Ring
	changed task.Signal

	mu      sync.Mutex
	entries map[overlay.Position]*atlasEntry
	pending int
}

type atlasEntry struct {
	route   overlay.Route
	expires time.Time
	due     time.Time // for another lookup
	pending bool
}

// NewAtlas returns an empty atlas.
func NewAtlas(life *task.Life, ring *Ring) *Atlas {
	return &Atlas{life: life, ring: ring, changed: task.NewSignal(), entries: map[overlay.Position]*atlasEntry{}}
}

// Targets returns those of Ring.Targets that are known by now, and whether that is all of them.
func (a *Atlas) Targets(l *layout.Layout, iv keyspace.Interval) (targets []Target, all bool) {
	targets, err := targetsBy(l, iv, a.route)
	return targets, err == nil
}

// Changed is raised when a lookup has ended.
func (a *Atlas) Changed() task.Signal { return a.changed }

// Forget discards the routes, as after a change in the ring.
func (a *Atlas) Forget() {
	a.mu.Lock()
	defer a.mu.Unlock()
	clear(a.entries)
}

func (a *Atlas) route(at overlay.Position) (overlay.Route, error) {
	if route, ok := a.ring.View().Route(at); ok {
		return route, nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.entries) >= maxRoutes {
		clear(a.entries)
	}
	if a.entries[at] == nil {
		a.entries[at] = new(atlasEntry)
	}
	e, now := a.entries[at], time.Now()
	if !e.pending && !now.Before(e.due) && a.pending < lookupsAtOnce {
		e.pending = true
		a.pending++
		a.life.Go(func() { a.lookUp(at, e) })
	}
	if !now.Before(e.expires) {
		return overlay.Route{}, errLookingUp
	}
	return e.route, nil
}

func (a *Atlas) lookUp(at overlay.Position, e *atlasEntry) {
	route, err := a.ring.route(a.life.Context(), at)
	defer a.changed.Raise()
	a.mu.Lock()
	defer a.mu.Unlock()
	a.pending--
	now := time.Now()
	if err != nil {
		*e = atlasEntry{due: now.Add(a.ring.Beats(retryBeats))}
		return
	}
	refresh := a.ring.Beats(refreshBeats)
	*e = atlasEntry{route: route, due: now.Add(refresh), expires: now.Add(2 * refresh)}
}
