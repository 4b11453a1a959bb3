package overlay

import (
	"slices"
	"time"
)

const (
	watchedPerSide  = 2 // the neighbours that get heartbeats; the rest are told of verdicts
	witnesses       = 3 // the third nodes asked in each probe
	maxDeclaredDead = 128
)

// detector finds the peers that have died.
type detector struct {
	nextBeat     time.Duration
	lastSweep    time.Duration // when suspectAll last ran
	silent       map[ID]bool   // peers and links that lookups pass over
	declaredDead []ID          // the peers declared dead here that have not yet been told so, oldest first
}

func (m *Machine) watchesIndex(i int) bool {
	return i < watchedPerSide || i >= len(m.ring)-watchedPerSide
}

func (m *Machine) watches(p *peer) bool {
	i := slices.Index(m.ring, p)
	return i >= 0 && m.watchesIndex(i)
}

func (m *Machine) beat(i int) {
	p := m.ring[i]
	msg := m.presence(Beat, p.ID)
	if ahead, behind := m.digests(); i == 0 {
		msg.Digest = ahead
	} else if i == len(m.ring)-1 {
		msg.Digest = behind
	}
	m.await(p)
	m.send(p.ID, msg)
}

func (m *Machine) await(p *peer) {
	if p.waiting == never {
		p.waiting = m.active
	}
}

// suspect starts probing a peer, unless that is under way. Probes go on until the peer answers or is dropped.
func (m *Machine) suspect(p *peer) {
	if p.probes == 0 {
		m.probe(p)
	}
}

func (m *Machine) suspectAll() {
	m.lastSweep = m.active
	for _, p := range m.ring {
		m.suspect(p)
	}
}

// markSilent keeps lookups away from a peer or link until it answers again.
func (m *Machine) markSilent(id ID) {
	p, l := m.peers[id], m.linker.link(id)
	if m.silent[id] || p == nil && l == nil {
		return
	}
	m.silent[id] = true
	if p != nil {
		m.probe(p)
	}
	if l != nil {
		m.linker.distrust(l)
	}
}

func (m *Machine) probe(p *peer) {
	m.await(p)
	m.sendBy(source{id: p.ID}, m.presence(Ping, p.ID))
	if p.probes > 0 || m.silent[p.ID] || p.via != "" {
		for _, third := range m.thirdNodes(p) {
			m.sendBy(source{p.ID, third}, m.presence(Ping, p.ID))
		}
	}
	p.probes++
	p.probed = m.active
}

// thirdNodes picks the nodes through which to probe p indirectly.
func (m *Machine) thirdNodes(p *peer) []ID {
	if !p.listed && p.informant != "" {
		return []ID{p.informant}
	}
	var ids []ID
	for _, q := range m.ring {
		if q != p && q.via == "" && q.probes <= 1 && !m.silent[q.ID] {
			ids = append(ids, q.ID)
		}
	}
	m.rng.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	if !p.listed {
		return ids[:min(len(ids), 1)]
	}
	return ids[:min(len(ids), witnesses)]
}

func (m *Machine) onRelayed(src source, msg *Message) {
	if p := m.peers[msg.Subject]; p != nil && p.probes > 0 && p.witnessed == never && m.peers[src.id] != nil {
		p.witnessed = m.active
	}
}

func (m *Machine) tickDetector() {
	if m.now >= m.nextBeat {
		m.nextBeat += (m.now-m.nextBeat)/m.t.heartbeat*m.t.heartbeat + m.t.heartbeat
		for i, p := range m.ring {
			if m.watchesIndex(i) {
				m.beat(i)
			}
			if p.via != "" {
				m.sendBy(source{id: p.ID}, m.presence(Ping, p.ID)) // the cut may have healed
			}
		}
		m.unannounced = false
	}
	for _, p := range slices.Clone(m.candidates) {
		if m.active-p.waiting > m.t.lease || !m.wants(p.Peer) {
			m.forget(p)
		} else if m.active-p.probed >= m.t.heartbeat {
			m.probe(p)
		}
	}
	for i := len(m.ring) - 1; i >= 0; i-- {
		if p := m.ring[i]; p.waiting != never {
			m.checkUnanswered(p)
		}
	}
	for id := range m.silent {
		if m.peers[id] == nil && m.linker.link(id) == nil {
			delete(m.silent, id)
		}
	}
}

// checkUnanswered probes a neighbour whose answer is overdue, and in the end declares it dead.
func (m *Machine) checkUnanswered(p *peer) {
	waited := m.active - p.waiting
	witnessed := p.witnessed != never && m.active-p.witnessed >= m.t.heartbeat
	switch {
	case waited >= m.t.dead && witnessed:
		m.declareDead(p, true)
	case waited >= m.t.deadAlone && p.witnessed == never, waited >= m.t.dead && len(m.ring) == 1:
		m.declareDead(p, false)
	case p.probes == 0 && waited >= m.t.late:
		m.probe(p)
		// Nodes often fail together, and only the nearest are watched.
		if m.watches(p) && m.active-m.lastSweep > m.t.lease {
			m.suspectAll()
		}
	case p.probes > 0 && m.active-p.probed >= m.t.reprobe:
		m.probe(p)
		if waited >= m.t.silent {
			m.silent[p.ID] = true
		}
	}
}

// declareDead removes a neighbour, and tells the other neighbours if spread is set. A verdict that no third node backs
// is not spread, as the fault may lie with this node.
func (m *Machine) declareDead(p *peer, spread bool) {
	m.rememberMissing(p.ID)
	m.remove(p.ID)
	if !m.member() {
		return
	}
	if !slices.Contains(m.declaredDead, p.ID) {
		m.declaredDead = append(m.declaredDead[max(len(m.declaredDead)-maxDeclaredDead+1, 0):], p.ID)
	}
	if spread {
		for _, q := range m.ring {
			m.send(q.ID, Message{Kind: Dead, Subject: p.ID})
		}
	}
}

func (m *Machine) onDead(src source, msg *Message) {
	judge, p := m.peers[src.id], m.peers[msg.Subject]
	switch {
	case judge == nil || !judge.listed || p == nil || !p.listed:
	case m.active-p.heard < m.t.pause:
		m.suspect(p) // we have just heard from p, so the verdict is wrong or out of date
	default:
		// No single node knows all that list p, so every node that watches or was probing p spreads the verdict too.
		m.declareDead(p, m.watches(p) || p.probes > 0)
	}
}
