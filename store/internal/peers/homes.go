package peers

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/placement"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// What is known of a home is fetched again after refreshBeats, and is used meanwhile until it is twice as old.
	refreshBeats = 3
	// A home that is a ring neighbour says when its neighbourhood changes, so only their fill gets old.
	neighbourRefresh = 5 * time.Minute
	// retryBeats is the pause after a lookup that failed.
	retryBeats = 0.5
	// maxRoutes is where the cache of homes starts afresh, which costs only lookups.
	maxRoutes = 4096
)

var errLookingUp = errors.New("the home is being looked up")

// A HomeCache finds the homes of keys, and their neighbourhoods, without waiting for the network.
// What this node's own neighbours cannot tell, it fetches in the background, many positions at once.
type HomeCache struct {
	life         *task.Life
	ring         *Ring
	profileTable *ProfileTable
	changed      task.Signal

	mu      sync.Mutex
	entries map[overlay.Position]*cachedHome
	pending int
}

type cachedHome struct {
	route         overlay.Route
	around        *storepb.Neighbourhood // nil until it is known
	fetched, used time.Time
	stale         time.Time // when it became due for another lookup, or zero
	retryAt       time.Time
	pending       bool
}

// NewHomeCache returns an empty cache of homes.
func NewHomeCache(life *task.Life, ring *Ring, profileTable *ProfileTable) *HomeCache {
	return &HomeCache{life: life, ring: ring, profileTable: profileTable, changed: task.NewSignal(), entries: map[overlay.Position]*cachedHome{}}
}

// A Map is one look at a cache of homes. It is not safe for concurrent use.
type Map struct {
	homeCache *HomeCache
	homes     map[overlay.ID]placement.Neighbourhood
	// Local is this node's neighbourhood.
	Local placement.Neighbourhood
}

// Map returns what is known now, for any number of collections.
func (a *HomeCache) Map() *Map {
	return &Map{homeCache: a, homes: map[overlay.ID]placement.Neighbourhood{}, Local: a.profileTable.Local()}
}

// Segments returns those of Ring.Segments that are known by now, and whether that is all of them, and up to date.
func (m *Map) Segments(l *layout.Layout, iv keyspace.Interval) (_ []Segment, all bool) {
	a, current := m.homeCache, true
	segments, err := segmentsBy(l, iv, func(at overlay.Position) (overlay.Route, error) {
		home, near := a.ring.View().Owner(at)
		route := overlay.Route{Owner: home.Peer, Predecessor: home.Predecessor}
		if near && a.profileTable.knows(home.ID) {
			m.homes[home.ID] = m.Local
			return route, nil
		}
		if near {
			at = home.Position // so that all its keys share an entry
		}
		e := a.entryAt(at)
		if !near {
			route = e.route
		}
		if e.around == nil || e.route.Owner.Position != route.Owner.Position {
			return route, errLookingUp
		}
		if _, read := m.homes[route.Owner.ID]; !read {
			m.homes[route.Owner.ID] = a.profileTable.read(e.around)
		}
		current = current && !a.outdated(e)
		return route, nil
	})
	return segments, err == nil && current
}

// Around returns the neighbourhood of the home of one of the Segments.
func (m *Map) Around(s Segment) placement.Neighbourhood { return m.homes[s.Home] }

// Changed is raised when a lookup has ended.
func (a *HomeCache) Changed() task.Signal { return a.changed }

// Refresh has all that is in use fetched again, as after a change in the ring or a move of data.
func (a *HomeCache) Refresh() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, e := range a.entries {
		e.stale = cmp.Or(e.stale, time.Now())
	}
}

// A Presence is what is known of whether a node is in the ring.
type Presence uint8

// The presences.
const (
	Unknown Presence = iota
	Listed
	Gone
	Missing // gone without leaving, and not given up on
)

func presenceOf(listed, missing bool) Presence {
	switch {
	case listed:
		return Listed
	case missing:
		return Missing
	}
	return Gone
}

// Presence tells of another holder holder. Two of those may be too far apart to list each other, but their home lists both.
func (a *HomeCache) Presence(id overlay.ID) (p Presence) {
	if a.ring.Listed(id) {
		return Listed
	}
	if a.ring.KnownGone(id) {
		return presenceOf(false, slices.Contains(a.ring.Missing(), id))
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	at, latest := a.ring.Space.Place(id).Position, time.Time{}
	for _, e := range a.entries {
		// One without a stamp is from when the ring was small, and would seem to span all of it.
		if e.around.GetStamp() == 0 || e.fetched.Before(latest) || !a.ring.Listed(e.route.Owner.ID) {
			continue
		}
		if a.outdated(*e) && time.Since(e.used) > a.ring.Beats(refreshBeats) {
			continue // and not about to be fetched again
		}
		ids := list.Map(e.around.Nodes, func(p *storepb.Profile) overlay.ID { return overlay.ID(p.Node) })
		first, last := a.ring.Space.Place(ids[0]).Position, a.ring.Space.Place(ids[len(ids)-1]).Position
		if missed := slices.Contains(assign.IDsFromProto(e.around.Missing), id); missed || at-first <= last-first {
			p, latest = presenceOf(slices.Contains(ids, id), missed), e.fetched
		}
	}
	return p
}

// outdated reports whether the home has said that its neighbourhood is another by now.
func (a *HomeCache) outdated(e cachedHome) bool {
	home := e.route.Owner.ID
	return a.ring.View().Member && a.ring.Listed(home) && a.profileTable.stampOf(home) != e.around.Stamp
}

// entryAt returns what has been fetched for a position, and sees to it that that stays fresh.
func (a *HomeCache) entryAt(at overlay.Position) cachedHome {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.entries) >= maxRoutes {
		clear(a.entries)
	}
	if a.entries[at] == nil {
		a.entries[at] = new(cachedHome)
	}
	e, now, life := a.entries[at], time.Now(), a.ring.Beats(refreshBeats)
	// A home that took the ring for a small one gave no stamp, and may never say that the ring has grown.
	if a.ring.View().Member && a.ring.Listed(e.route.Owner.ID) && e.around.GetStamp() != 0 {
		life = neighbourRefresh
	}
	if e.used = now; e.around == nil || now.Sub(e.fetched) >= life || a.outdated(*e) {
		e.stale = cmp.Or(e.stale, now)
	}
	if !e.stale.IsZero() && !e.pending && !now.Before(e.retryAt) && a.pending < lookupsAtOnce {
		e.pending = true
		a.pending++
		a.life.Go(func() { a.lookUp(at, e) })
	}
	if !e.stale.IsZero() && now.Sub(e.stale) >= a.ring.Beats(refreshBeats) {
		return cachedHome{}
	}
	return *e
}

func (a *HomeCache) lookUp(at overlay.Position, e *cachedHome) {
	ctx := a.life.Context()
	route, err := a.ring.route(ctx, at)
	var around *storepb.Neighbourhood
	if err == nil {
		around, err = a.profileTable.fetch(ctx, route.Owner.ID)
	}
	defer a.changed.Raise()
	a.mu.Lock()
	defer a.mu.Unlock()
	a.pending--
	if e.pending, e.retryAt = false, time.Now().Add(a.ring.Beats(retryBeats)); err == nil {
		*e = cachedHome{route: route, around: around, fetched: time.Now(), used: e.used, retryAt: time.Now().Add(50 * time.Millisecond)}
	}
}
