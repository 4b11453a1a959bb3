package overlay

import (
	"slices"
	"time"
)

const (
	linkLookups = 3 // in flight at once
	maxWatchers = 1024
)

// linkTable holds the owners of the transpositions that the neighbour lists do not
// cover, or nearer nodes in their place. Each tells those who link to it when its interval changes, so
// links follow joins and leaves without polling.
type linkTable struct {
	targets      []Position // the node's transpositions
	links        []*link
	seeking      []Position // targets being looked up
	linksChanged bool       // some target may be uncovered
	seekAfter    time.Duration
	nextCheck    time.Duration
	trying       bool // some link has a trial, or nodes to try

	watchers  []watcher // oldest first
	announced ID        // the predecessor that the watchers know of
}

type link struct {
	Link
	checked time.Duration // when it was last sent a Watch
	waiting time.Duration // since when, on the alert clock, an answer is owed; or never
	// A link that does not answer is looked up again at expires. It may prove to
	// be alive but out of our reach, so that is done with back-off.
	expires, backoff time.Duration

	gauge
	target    Position // one that it serves
	near      bool     // it was chosen for its round trip, and need not own the target
	suggested []ID     // to try in its place
	trial     *trial
	rejected  []ID
}

type watcher struct {
	id    ID
	since time.Duration
}

func (m *Machine) link(id ID) *link {
	if i := slices.IndexFunc(m.links, func(l *link) bool { return l.ID == id }); i >= 0 {
		return m.links[i]
	}
	return nil
}

// linkFor returns the link that stands in for a target's owner, or else that owner, or nil.
func (m *Machine) linkFor(target Position) (owner *link) {
	for _, l := range m.links {
		if m.standsIn(l, target) {
			return l
		}
		if owner == nil && l.Owns(target) {
			owner = l
		}
	}
	return owner
}

// owners lists the known owners of the node's transpositions, or their stand-ins, given its neighbours.
func (m *Machine) owners(v *View) []Link {
	var owners []Link
	var last Link // most targets fall to the same neighbour as the one before
	for _, target := range m.targets {
		if last.ID != "" && last.Owns(target) {
			continue
		}
		if i := v.locate(target); i >= 0 {
			if last = v.arc[i]; last.Peer != m.self {
				owners = append(owners, last)
			}
		} else if l := m.linkFor(target); l != nil {
			owners = append(owners, l.Link)
		}
	}
	slices.SortStableFunc(owners, func(a, b Link) int { return a.Compare(b.Peer) })
	return slices.CompactFunc(owners, func(a, b Link) bool { return a.Peer == b.Peer })
}

func (m *Machine) tickLinks() {
	m.announceInterval()
	var stalest *link
	for _, l := range m.links {
		if l.waiting != never && m.alert-l.waiting > m.t.silent {
			m.shun(l.ID)
			m.distrustLink(l)
		}
		m.linksChanged = m.linksChanged || l.expired(m.now)
		if stalest == nil || l.checked < stalest.checked {
			stalest = l
		}
	}
	if stalest != nil && m.now >= m.nextCheck {
		m.nextCheck = m.now + m.t.linkCheck
		m.watch(stalest)
	}
	// Lookups made while the neighbours are still changing would mostly be wasted.
	calm := m.now-m.changedAt >= m.t.calm && m.gapCloses == 0
	if m.linksChanged && m.joined && calm && m.now >= m.seekAfter {
		m.seekLinks()
	}
}

func (l *link) expired(now time.Duration) bool { return l.expires != 0 && now >= l.expires }

// seekLinks drops the links that no target needs, and looks up targets that nothing covers.
func (m *Machine) seekLinks() {
	v := m.View()
	var uncovered []Position
	var needed []*link
	for _, target := range m.targets {
		if v.locate(target) >= 0 {
			continue
		}
		l := m.linkFor(target)
		if l != nil && !slices.Contains(needed, l) {
			needed = append(needed, l)
			if !l.near {
				l.target = target
			}
		}
		if (l == nil || l.expired(m.now)) && !slices.Contains(m.seeking, target) {
			uncovered = append(uncovered, target)
		}
	}
	// Links may yet be the way to more neighbours, if the lists only seem to span the ring.
	if m.linksChanged = len(m.candidates) > 0; !m.linksChanged {
		m.links = needed
	}
	m.rng.Shuffle(len(uncovered), func(i, j int) { uncovered[i], uncovered[j] = uncovered[j], uncovered[i] })
	for _, target := range uncovered[:min(len(uncovered), linkLookups-len(m.seeking))] {
		m.seeking = append(m.seeking, target)
		m.find(target, m.cfg.Rule, func(found *Message) { m.onLinkFound(target, found) })
	}
}

func (m *Machine) onLinkFound(target Position, found *Message) {
	m.seeking = slices.DeleteFunc(m.seeking, func(pos Position) bool { return pos == target })
	m.linksChanged = true
	var owner Link
	if found != nil {
		route := m.routeOf(found)
		owner = Link{route.Owner, route.Predecessor}
	}
	if found == nil || owner.Peer == m.self || !owner.Owns(target) {
		m.seekAfter = m.now + m.t.heartbeat
		return
	}
	l := m.link(owner.ID)
	if l == nil {
		l = &link{Link: owner, gauge: m.newGauge(), target: target, waiting: never}
		m.links = append(m.links, l)
	}
	if l.expires != 0 {
		l.backoff = min(2*l.backoff, m.t.maxBackoff)
		l.expires = m.now + l.backoff
	}
	m.setInterval(l, owner.Predecessor)
	m.watch(l)
	if m.now >= m.seekAfter {
		m.seekLinks()
	}
}

// setInterval records a link's predecessor, and drops the older links that contradict it.
func (m *Machine) setInterval(l *link, predecessor Peer) {
	l.Predecessor = predecessor
	m.links = slices.DeleteFunc(m.links, func(other *link) bool {
		return between(predecessor, other.Peer, l.Peer) || between(other.Predecessor, l.Peer, other.Peer)
	})
	m.view, m.linksChanged = nil, true
}

func (m *Machine) unlink(id ID) {
	if l := m.link(id); l != nil {
		m.links = slices.DeleteFunc(m.links, func(other *link) bool { return other == l })
		m.view, m.linksChanged = nil, true
	}
}

func (m *Machine) watch(l *link) {
	l.checked = m.now
	if l.waiting == never {
		l.waiting = m.alert
	}
	msg := m.presence(Watch, l.ID)
	m.askForNearer(l, &msg)
	m.send(l.ID, msg)
}

func (m *Machine) distrustLink(l *link) {
	if l.expires == 0 {
		l.backoff = m.t.heartbeat
		l.expires = m.now + l.backoff
		m.watch(l)
		if l.near {
			m.view, m.linksChanged = nil, true // the target's owner is looked up in its place
		}
	}
}

func (m *Machine) onInterval(from ID, msg *Message) {
	l := m.link(from)
	if l == nil || len(msg.Predecessors) == 0 {
		return
	}
	m.measure(from, msg, l.waiting != never)
	if l.waiting != never {
		m.observeDelay(m.alert - l.waiting)
	}
	if l.near && l.expires != 0 {
		m.view, m.linksChanged = nil, true // it stands in again
	}
	l.waiting, l.expires, l.suggested = never, 0, msg.Nearer
	m.trying = m.trying || len(msg.Nearer) > 0
	if m.peers[from] == nil {
		delete(m.silent, from)
	}
	if predecessor := msg.Predecessors[0]; predecessor != l.Predecessor.ID {
		first := l.Predecessor.ID == ""
		m.setInterval(l, m.cfg.Space.Place(predecessor))
		if !first && (l.near || slices.ContainsFunc(m.targets, l.Owns)) {
			m.watch(l) // a notice uses up the watch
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

func (m *Machine) announceInterval() {
	if m.announced != m.predecessor() {
		m.announced = m.predecessor()
		m.notifyWatchers(Interval)
	}
}

func (m *Machine) addWatcher(id ID) {
	m.announceInterval() // or a notice of what it already knows would use up its watch
	m.watchers = slices.DeleteFunc(m.watchers, func(w watcher) bool { return w.id == id || m.now-w.since > m.t.watchLife })
	m.watchers = append(m.watchers[max(len(m.watchers)-maxWatchers+1, 0):], watcher{id, m.now})
}

// notifyWatchers tells each watcher once. Those that still need this node ask again.
func (m *Machine) notifyWatchers(kind Kind) {
	for _, w := range m.watchers {
		msg := m.presence(kind, w.id)
		if kind == Interval {
			msg.Predecessors = []ID{m.predecessor()}
		}
		m.send(w.id, msg)
	}
	m.watchers = nil
}
