package overlay

import (
	"hash/fnv"
	"slices"
	"time"
)

// neighbourhood is the node's nearest peers on the ring.
//
// Gossip only makes a peer a candidate. It is listed once it has itself answered
// as a member, so no stale list can bring back a node that died or left.
type neighbourhood struct {
	ring       []*peer // the listed peers, clockwise from self: at most Neighbours a side
	candidates []*peer
	peers      map[ID]*peer // the peers in ring and in candidates

	// After a loss, ring is short on one side, so far predecessors would pass for successors until it refills. Until
	// gapCloses, the two lists therefore end at the peers where they ended before.
	lastSuccessor, lastPredecessor Peer
	gapCloses                      time.Duration // 0 for no gap

	changedAt   time.Duration
	unannounced bool // ring has changed since the last digests went out
}

// sides splits ring into the two neighbour lists.
func (m *Machine) sides() (successors, predecessors []Peer) {
	n := len(m.ring)
	ahead, behind := n, n
	if m.gapCloses != 0 {
		// Lists are not cut below the nodes that a Route names: a guess serves better than none.
		ahead, behind = m.knownSides()
		ahead, behind = max(ahead, routeSuccessors), max(behind, routeSuccessors)
	}
	for _, p := range m.ring[:min(ahead, n, m.cfg.Neighbours)] {
		successors = append(successors, p.Peer)
	}
	for i := range min(behind, n, m.cfg.Neighbours) {
		predecessors = append(predecessors, m.ring[n-1-i].Peer)
	}
	return successors, predecessors
}

// knownSides counts the listed peers on each side, up to the edges of the gap.
func (m *Machine) knownSides() (ahead, behind int) {
	ahead = m.slot(m.lastSuccessor)
	if ahead < len(m.ring) && m.ring[ahead].Peer == m.lastSuccessor {
		ahead++
	}
	return ahead, len(m.ring) - m.slot(m.lastPredecessor)
}

// slot counts the listed peers that come before p, clockwise from self.
func (m *Machine) slot(p Peer) int {
	if i := slices.IndexFunc(m.ring, func(q *peer) bool { return !between(m.self, q.Peer, p) }); i >= 0 {
		return i
	}
	return len(m.ring)
}

// wants reports whether p, which is not listed, would be among the nearest on either side.
func (m *Machine) wants(p Peer) bool {
	i := m.slot(p)
	return min(i, len(m.ring)-i) < m.cfg.Neighbours
}

// consider makes id a candidate if it would be a neighbour. The informant, if
// any, has claimed to know it, and can relay should it not answer directly.
func (m *Machine) consider(id, informant ID) *peer {
	if !m.joined || id == m.self.ID || m.peers[id] != nil || len(m.candidates) >= m.maxCandidates() {
		return nil
	}
	place := m.cfg.Space.Place(id)
	if !m.wants(place) {
		return nil
	}
	p := m.newPeer(place)
	p.informant = informant
	m.peers[id] = p
	m.candidates = append(m.candidates, p)
	m.suspect(p)
	return p
}

func (m *Machine) maxCandidates() int { return 8*m.cfg.Neighbours + 16 }

// list turns a candidate into a neighbour, if it is still wanted, and drops the neighbour that it displaces.
func (m *Machine) list(p *peer) {
	m.forget(p)
	m.GiveUp(p.ID) // it is back, and so no longer missing
	if !m.wants(p.Peer) {
		return
	}
	p.listed = true
	m.peers[p.ID] = p
	m.ring = slices.Insert(m.ring, m.slot(p.Peer), p)
	if k := m.cfg.Neighbours; len(m.ring) > 2*k {
		m.forget(m.ring[k])
	}
	m.neighboursChanged()
}

func (m *Machine) forget(p *peer) {
	delete(m.peers, p.ID)
	if i := slices.Index(m.candidates, p); i >= 0 {
		m.candidates = slices.Delete(m.candidates, i, i+1)
	} else if i := slices.Index(m.ring, p); i >= 0 {
		m.ring = slices.Delete(m.ring, i, i+1)
	}
	p.listed = false
}

// remove drops all trace of a peer that died or left.
func (m *Machine) remove(id ID) {
	if p := m.peers[id]; p != nil && p.listed {
		m.unlist(p)
	} else if p != nil {
		m.forget(p)
	}
	m.linker.unlink(id)
	m.lookups.reroute(id)
}

func (m *Machine) unlist(p *peer) {
	if k := m.cfg.Neighbours; m.gapCloses != 0 {
		m.gapCloses = m.now + m.t.heartbeat
	} else if len(m.ring) == 2*k {
		m.openGap(m.ring[k-1].Peer, m.ring[k].Peer)
	}
	m.forget(p)
	for _, q := range m.ring {
		if q.via == p.ID {
			q.via = ""
		}
	}
	m.neighboursChanged()
	if ahead, behind := m.knownSides(); m.gapCloses != 0 && min(ahead, behind) == 0 {
		m.considerLinks()
	}
	if len(m.ring) == 0 {
		m.standAlone()
	}
}

func (m *Machine) openGap(lastSuccessor, lastPredecessor Peer) {
	m.lastSuccessor, m.lastPredecessor = lastSuccessor, lastPredecessor
	m.gapCloses = m.now + m.t.heartbeat
}

// considerLinks makes candidates of the links, to bridge a run of lost nodes that is longer than the neighbour lists.
func (m *Machine) considerLinks() {
	for _, l := range m.linker.links {
		m.consider(l.ID, "")
	}
}

func (m *Machine) neighboursChanged() {
	m.view = nil
	m.changedAt, m.unannounced = m.now, true
	m.linker.changed = true
}

func (m *Machine) tickNeighbours() {
	if m.gapCloses != 0 && m.now >= m.gapCloses {
		m.gapCloses = 0
		if len(m.ring) < 2*m.cfg.Neighbours {
			m.considerLinks()
		}
		m.view, m.linker.changed = nil, true
	}
	// Changes spread at once, rather than one step a heartbeat.
	if n := len(m.ring); m.unannounced && n > 0 {
		m.beat(0)
		if n > 1 {
			m.beat(n - 1)
		}
	}
	m.unannounced = false
}

// digests returns a hash of the nodes that both this node and its successor should know, and the same for its
// predecessor. Each of the two knows all of our neighbours but the farthest on the opposite side.
func (m *Machine) digests() (ahead, behind uint64) {
	var sum uint64
	for _, p := range m.ring {
		sum += p.hash
	}
	if !m.member() {
		return sum, sum
	}
	sum += hashID(m.self.ID)
	if k := m.cfg.Neighbours; len(m.ring) == 2*k {
		return sum - m.ring[k].hash, sum - m.ring[k-1].hash
	}
	return sum, sum
}

func hashID(id ID) uint64 {
	h := fnv.New64a()
	h.Write([]byte(id))
	return mix(h.Sum64())
}

func (m *Machine) withLists(msg Message) Message {
	v := m.View()
	msg.Predecessors, msg.Successors = idsOf(v.Predecessors), idsOf(v.Successors)
	return msg
}

func idsOf(peers []Peer) []ID {
	ids := make([]ID, len(peers))
	for i, p := range peers {
		ids[i] = p.ID
	}
	return ids
}

// learn compares a member's neighbour lists with ours. Peers that we lack become candidates. Peers that the member
// lacks are probed, in case we missed their death or leave.
func (m *Machine) learn(from ID, predecessors, successors []ID) {
	theirs := slices.Concat(predecessors, successors)
	for _, id := range theirs {
		m.consider(id, from)
	}
	if len(predecessors) == 0 || len(successors) == 0 {
		return
	}
	place := m.cfg.Space.Place
	first, middle, last := place(predecessors[len(predecessors)-1]), place(from), place(successors[len(successors)-1])
	for _, p := range m.ring {
		spanned := between(first, p.Peer, middle) || between(middle, p.Peer, last)
		if spanned && !slices.Contains(theirs, p.ID) && m.active-p.heard > m.t.heartbeat {
			m.suspect(p)
		}
	}
}
