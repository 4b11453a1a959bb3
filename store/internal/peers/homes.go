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
	// A cached home is fetched again after refreshBeats, and stays in use for as long again while that is under way.
	refreshBeats = 3
	// A home that is a ring neighbour announces changes to its neighbourhood, so only the nodes' fill gets out of date.
	neighbourRefresh = 5 * time.Minute
	// retryBeats is the pause after a lookup that failed.
	retryBeats = 0.5
	// maxRoutes is the size at which the cache is emptied, which only costs some lookups.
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

// A Map is a view of a HomeCache for one pass over the collections. It is not safe for concurrent use.
type Map struct {
	homeCache *HomeCache
	homes     map[overlay.ID]placement.Neighbourhood
	// Local is this node's neighbourhood.
	Local placement.Neighbourhood
}

// Map returns what is known now, for any number of collections.
func (hc *HomeCache) Map() *Map {
	return &Map{homeCache: hc, homes: map[overlay.ID]placement.Neighbourhood{}, Local: hc.profileTable.Local()}
}

// Segments is like Ring.Segments, but returns only what is cached, and whether that is complete and up to date.
func (m *Map) Segments(l *layout.Layout, iv keyspace.Interval) (_ []Segment, all bool) {
	hc, current := m.homeCache, true
	segments, err := segmentsBy(l, iv, func(at overlay.Position) (overlay.Route, error) {
		home, near := hc.ring.View().Owner(at)
		route := overlay.Route{Owner: home.Peer, Predecessor: home.Predecessor}
		if near && hc.profileTable.knows(home.ID) {
			m.homes[home.ID] = m.Local
			return route, nil
		}
		if near {
			at = home.Position // so that all its keys share an entry
		}
		e := hc.entryAt(at)
		if !near {
			route = e.route
		}
		if e.around == nil || e.route.Owner.Position != route.Owner.Position {
			return route, errLookingUp
		}
		if _, read := m.homes[route.Owner.ID]; !read {
			m.homes[route.Owner.ID] = hc.profileTable.read(e.around)
		}
		current = current && !hc.outdated(e)
		return route, nil
	})
	return segments, err == nil && current
}

// Around returns the neighbourhood of the home of one of the Segments.
func (m *Map) Around(s Segment) placement.Neighbourhood { return m.homes[s.Home] }

// Changed is raised when a lookup has ended.
func (hc *HomeCache) Changed() task.Signal { return hc.changed }

// Refresh makes every entry due for a lookup at its next use, as after a change in the ring or a move of data.
func (hc *HomeCache) Refresh() {
	hc.mu.Lock()
	defer hc.mu.Unlock()
	for _, e := range hc.entries {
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

// Presence says whether another holder is in the ring. If it is too far away to be a neighbour, their home lists it.
func (hc *HomeCache) Presence(id overlay.ID) (p Presence) {
	if hc.ring.Listed(id) {
		return Listed
	}
	if hc.ring.KnownGone(id) {
		return presenceOf(false, slices.Contains(hc.ring.Missing(), id))
	}
	hc.mu.Lock()
	defer hc.mu.Unlock()
	at, latest := hc.ring.Space.Place(id).Position, time.Time{}
	for _, e := range hc.entries {
		// An entry without a stamp dates from when the ring was small, and would seem to span all of it.
		if e.around.GetStamp() == 0 || e.fetched.Before(latest) || !hc.ring.Listed(e.route.Owner.ID) {
			continue
		}
		if hc.outdated(*e) && time.Since(e.used) > hc.ring.Beats(refreshBeats) {
			continue // it is outdated, and unused, so it will not be fetched again soon
		}
		ids := list.Map(e.around.Nodes, func(p *storepb.Profile) overlay.ID { return overlay.ID(p.Node) })
		first, last := hc.ring.Space.Place(ids[0]).Position, hc.ring.Space.Place(ids[len(ids)-1]).Position
		if missed := slices.Contains(assign.IDsFromProto(e.around.Missing), id); missed || at-first <= last-first {
			p, latest = presenceOf(slices.Contains(ids, id), missed), e.fetched
		}
	}
	return p
}

// outdated reports whether the home has announced a change to its neighbourhood since e was fetched.
func (hc *HomeCache) outdated(e cachedHome) bool {
	home := e.route.Owner.ID
	return hc.ring.View().Member && hc.ring.Listed(home) && hc.profileTable.stampOf(home) != e.around.Stamp
}

// entryAt returns the cached entry of a position, and starts a lookup in the background if one is due.
func (hc *HomeCache) entryAt(at overlay.Position) cachedHome {
	hc.mu.Lock()
	defer hc.mu.Unlock()
	if len(hc.entries) >= maxRoutes {
		clear(hc.entries)
	}
	if hc.entries[at] == nil {
		hc.entries[at] = new(cachedHome)
	}
	e, now, life := hc.entries[at], time.Now(), hc.ring.Beats(refreshBeats)
	// A home that took the ring for a small one gave no stamp, and may never say that the ring has grown.
	if hc.ring.View().Member && hc.ring.Listed(e.route.Owner.ID) && e.around.GetStamp() != 0 {
		life = neighbourRefresh
	}
	if e.used = now; e.around == nil || now.Sub(e.fetched) >= life || hc.outdated(*e) {
		e.stale = cmp.Or(e.stale, now)
	}
	if !e.stale.IsZero() && !e.pending && !now.Before(e.retryAt) && hc.pending < lookupsAtOnce {
		e.pending = true
		hc.pending++
		hc.life.Go(func() { hc.lookUp(at, e) })
	}
	if !e.stale.IsZero() && now.Sub(e.stale) >= hc.ring.Beats(refreshBeats) {
		return cachedHome{}
	}
	return *e
}

func (hc *HomeCache) lookUp(at overlay.Position, e *cachedHome) {
	ctx := hc.life.Context()
	route, err := hc.ring.route(ctx, at)
	var around *storepb.Neighbourhood
	if err == nil {
		around, err = hc.profileTable.fetch(ctx, route.Owner.ID)
	}
	defer hc.changed.Raise()
	hc.mu.Lock()
	defer hc.mu.Unlock()
	hc.pending--
	if e.pending, e.retryAt = false, time.Now().Add(hc.ring.Beats(retryBeats)); err == nil {
		*e = cachedHome{route: route, around: around, fetched: time.Now(), used: e.used, retryAt: time.Now().Add(50 * time.Millisecond)}
	}
}
