package overlay

import (
	"slices"
	"time"
)

const (
	linkLookups = 3 // in flight at once
	maxWatchers = 1024
)

// linkTable holds the owners of the transpositions that the neighbour lists do not cover, or nearer nodes in their
// place. A node tells the nodes that link to it when its interval changes, so links follow joins and leaves without
// polling.
type linkTable struct {
	machine *Machine

	targets   []Position // the node's transpositions
	links     []*link
	seeking   []Position // targets being looked up
	changed   bool       // some target may be uncovered
	seekAfter time.Duration
	nextCheck time.Duration
	trying    bool // some link has a trial, or suggested nodes to try

	watchers  []watcher // oldest first
	announced ID        // the predecessor that the watchers know of
}

type link struct {
	Link
	checked time.Duration // when it was last sent a Watch
	waiting time.Duration // since when, on the active clock, an answer is awaited; or never
	// A link that does not answer is looked up again at expires. It may prove to
	// be alive but out of our reach, so that is done with back-off.
	expires, backoff time.Duration

	estimator
	target    Position // one of the transpositions that it serves
	near      bool     // it was chosen for its round trip, and need not own the target
	suggested []ID     // nodes to try in its place
	trial     *trial
	rejected  []ID
}

type watcher struct {
	id    ID
	since time.Duration
}

func (lt *linkTable) link(id ID) *link {
	if i := slices.IndexFunc(lt.links, func(l *link) bool { return l.ID == id }); i >= 0 {
		return lt.links[i]
	}
	return nil
}

// linkFor returns the link that stands in for a target's owner, or else that owner, or nil.
func (lt *linkTable) linkFor(target Position) (owner *link) {
	for _, l := range lt.links {
		if lt.standsIn(l, target) {
			return l
		}
		if owner == nil && l.Owns(target) {
			owner = l
		}
	}
	return owner
}

// owners lists the known owners of the node's transpositions, or their stand-ins, given its neighbours.
func (lt *linkTable) owners(v *View) []Link {
	var owners []Link
	var last Link // most targets fall to the same neighbour as the one before
	for _, target := range lt.targets {
		if last.ID != "" && last.Owns(target) {
			continue
		}
		if i := v.locate(target); i >= 0 {
			if last = v.arc[i]; last.Peer != lt.machine.self {
				owners = append(owners, last)
			}
		} else if l := lt.linkFor(target); l != nil {
			owners = append(owners, l.Link)
		}
	}
	slices.SortStableFunc(owners, func(a, b Link) int { return a.Compare(b.Peer) })
	return slices.CompactFunc(owners, func(a, b Link) bool { return a.Peer == b.Peer })
}

func (lt *linkTable) tick() {
	m := lt.machine
	lt.announceInterval()
	var stalest *link
	for _, l := range lt.links {
		if l.waiting != never && m.active-l.waiting > m.t.silent {
			m.markSilent(l.ID)
			lt.distrust(l)
		}
		lt.changed = lt.changed || l.expired(m.now)
		if stalest == nil || l.checked < stalest.checked {
			stalest = l
		}
	}
	if stalest != nil && m.now >= lt.nextCheck {
		lt.nextCheck = m.now + m.t.linkCheck
		lt.watch(stalest)
	}
	// Lookups made while the neighbours are still changing would mostly be wasted.
	calm := m.now-m.changedAt >= m.t.calm && m.gapCloses == 0
	if lt.changed && m.joined && calm && m.now >= lt.seekAfter {
		lt.seek()
	}
}

func (l *link) expired(now time.Duration) bool { return l.expires != 0 && now >= l.expires }

// seek drops the links that no target needs, and looks up targets that nothing covers.
func (lt *linkTable) seek() {
	m := lt.machine
	v := m.View()
	var uncovered []Position
	var needed []*link
	for _, target := range lt.targets {
		if v.locate(target) >= 0 {
			continue
		}
		l := lt.linkFor(target)
		if l != nil && !slices.Contains(needed, l) {
			needed = append(needed, l)
			if !l.near {
				l.target = target
			}
		}
		if (l == nil || l.expired(m.now)) && !slices.Contains(lt.seeking, target) {
			uncovered = append(uncovered, target)
		}
	}
	// Keep all links while there are candidates: if the lists only seem to span the ring, links can find the rest.
	if lt.changed = len(m.candidates) > 0; !lt.changed {
		lt.links = needed
	}
	m.rng.Shuffle(len(uncovered), func(i, j int) { uncovered[i], uncovered[j] = uncovered[j], uncovered[i] })
	for _, target := range uncovered[:min(len(uncovered), linkLookups-len(lt.seeking))] {
		lt.seeking = append(lt.seeking, target)
		m.lookups.find(target, m.cfg.Rule, func(found *Message) { lt.onFound(target, found) })
	}
}

func (lt *linkTable) onFound(target Position, found *Message) {
	m := lt.machine
	lt.seeking = slices.DeleteFunc(lt.seeking, func(pos Position) bool { return pos == target })
	lt.changed = true
	var owner Link
	if found != nil {
		route := m.lookups.routeOf(found)
		owner = Link{route.Owner, route.Predecessor}
	}
	if found == nil || owner.Peer == m.self || !owner.Owns(target) {
		lt.seekAfter = m.now + m.t.heartbeat
		return
	}
	l := lt.link(owner.ID)
	if l == nil {
		l = &link{Link: owner, estimator: m.trips.newEstimator(), target: target, waiting: never}
		lt.links = append(lt.links, l)
	}
	if l.expires != 0 {
		l.backoff = min(2*l.backoff, m.t.maxBackoff)
		l.expires = m.now + l.backoff
	}
	lt.setInterval(l, owner.Predecessor)
	lt.watch(l)
	if m.now >= lt.seekAfter {
		lt.seek()
	}
}

// setInterval records a link's predecessor, and drops the older links that contradict it.
func (lt *linkTable) setInterval(l *link, predecessor Peer) {
	l.Predecessor = predecessor
	lt.links = slices.DeleteFunc(lt.links, func(other *link) bool {
		return between(predecessor, other.Peer, l.Peer) || between(other.Predecessor, l.Peer, other.Peer)
	})
	lt.machine.view, lt.changed = nil, true
}

func (lt *linkTable) unlink(id ID) {
	if l := lt.link(id); l != nil {
		lt.links = slices.DeleteFunc(lt.links, func(other *link) bool { return other == l })
		lt.machine.view, lt.changed = nil, true
	}
}

func (lt *linkTable) watch(l *link) {
	m := lt.machine
	l.checked = m.now
	if l.waiting == never {
		l.waiting = m.active
	}
	msg := m.presence(Watch, l.ID)
	lt.askForNearer(l, &msg)
	m.send(l.ID, msg)
}

func (lt *linkTable) distrust(l *link) {
	m := lt.machine
	if l.expires == 0 {
		l.backoff = m.t.heartbeat
		l.expires = m.now + l.backoff
		lt.watch(l)
		if l.near {
			m.view, lt.changed = nil, true // the target's owner is looked up in its place
		}
	}
}

func (lt *linkTable) onInterval(from ID, msg *Message) {
	m := lt.machine
	l := lt.link(from)
	if l == nil || len(msg.Predecessors) == 0 {
		return
	}
	m.trips.measure(from, msg, l.waiting != never)
	if l.waiting != never {
		m.lookups.observeDelay(m.active - l.waiting)
	}
	if l.near && l.expires != 0 {
		m.view, lt.changed = nil, true // it stands in again
	}
	l.waiting, l.expires, l.suggested = never, 0, msg.Nearer
	lt.trying = lt.trying || len(msg.Nearer) > 0
	if m.peers[from] == nil {
		delete(m.silent, from)
	}
	if predecessor := msg.Predecessors[0]; predecessor != l.Predecessor.ID {
		first := l.Predecessor.ID == ""
		lt.setInterval(l, m.cfg.Space.Place(predecessor))
		if !first && (l.near || slices.ContainsFunc(lt.targets, l.Owns)) {
			lt.watch(l) // each Watch yields only one notice
		}
	}
}

// predecessor returns the nearest node before this one, which is itself in a ring of one.
func (m *Machine) predecessor() ID {
	if len(m.ring) == 0 {
		return m.self.ID
	}
	return m.ring[len(m.ring)-1].ID
}

func (lt *linkTable) announceInterval() {
	if lt.announced != lt.machine.predecessor() {
		lt.announced = lt.machine.predecessor()
		lt.notifyWatchers(Interval)
	}
}

func (lt *linkTable) addWatcher(id ID) {
	m := lt.machine
	lt.announceInterval() // first, so that the new watcher's one notice is not spent on an earlier change
	lt.watchers = slices.DeleteFunc(lt.watchers, func(w watcher) bool { return w.id == id || m.now-w.since > m.t.watchLife })
	lt.watchers = append(lt.watchers[max(len(lt.watchers)-maxWatchers+1, 0):], watcher{id, m.now})
}

// notifyWatchers tells each watcher once. Those that still need this node ask again.
func (lt *linkTable) notifyWatchers(kind Kind) {
	m := lt.machine
	for _, w := range lt.watchers {
		msg := m.presence(kind, w.id)
		if kind == Interval {
			msg.Predecessors = []ID{m.predecessor()}
		}
		m.send(w.id, msg)
	}
	lt.watchers = nil
}
