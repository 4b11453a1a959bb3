package overlay

import (
	"slices"
	"time"
)

// peer is a neighbour or a candidate. Times are on the active clock unless they say otherwise.
type peer struct {
	Peer
	estimator
	hash   uint64
	listed bool

	stamp  uint64        // the latest of its stamps
	echoed uint64        // the latest of our stamps that it has echoed; at first, the last one too old to count
	heard  time.Duration // when echoed last rose
	clock  time.Duration // its wall clock, in Unix time, less our monotonic one

	waiting   time.Duration // since when an answer is awaited, or never
	probes    int           // sent since then
	probed    time.Duration
	witnessed time.Duration // when a third node first confirmed that it had relayed a probe, or never

	informant ID
	via       ID            // the third node to write through, while the direct link fails
	direct    time.Duration // when a round trip last needed no third node
}

func (m *Machine) newPeer(place Peer) *peer {
	return &peer{
		Peer: place, estimator: m.trips.newEstimator(), hash: hashID(place.ID), echoed: m.lastStamp,
		heard: never, waiting: never, probed: never, witnessed: never, direct: never,
	}
}

// presence starts a message that shows this node to be alive.
func (m *Machine) presence(kind Kind, to ID) Message {
	m.lastStamp = max(m.lastStamp+1, m.epoch+uint64(m.now))
	msg := Message{Kind: kind, Member: m.member(), Stamp: m.lastStamp, Clock: m.cfg.Clock().UnixNano()}
	if kind == Ping || kind == Pong || kind == Watch || kind == Interval {
		msg.Coordinate = m.trips.coordinate
	}
	if p := m.peers[to]; p != nil {
		msg.Echo = p.stamp
		msg.Buried = slices.Contains(m.declaredDead, to)
	}
	return msg
}

// stampTime returns the monotonic time at which one of our stamps was made.
func (m *Machine) stampTime(stamp uint64) time.Duration { return time.Duration(stamp - m.epoch) }

func (m *Machine) onPresence(src source, msg *Message) {
	if msg.Buried && m.member() {
		m.revivals++
	}
	if msg.Kind == Pong {
		delete(m.silent, src.id)
	}
	p := m.peers[src.id]
	// A stamp a little behind was overtaken on the way. One far behind is a restart with another clock.
	overtaken := p != nil && msg.Stamp < p.stamp && p.stamp-msg.Stamp < uint64(m.t.lease)
	switch {
	case msg.Member && p != nil:
		m.heardFrom(p, src, msg)
	case msg.Member:
		p = m.consider(src.id, src.relay)
	case !overtaken:
		m.remove(src.id)
	}
	if p != nil && !overtaken {
		p.stamp = msg.Stamp
	}

	if msg.Member && (msg.Kind == Ask || msg.Kind == Tell) {
		m.learn(src.id, msg.Predecessors, msg.Successors)
	}
	if msg.Member && msg.Kind == Interval {
		m.linker.onInterval(src.id, msg)
	} else if msg.Member {
		m.trips.measure(src.id, msg, msg.Kind == Pong)
	}
	if kind, ok := m.replyKind(src.id, msg); ok {
		m.reply(src, msg, kind)
	}
}

// replyKind returns the kind of answer that a presence message needs, if it needs one.
func (m *Machine) replyKind(from ID, msg *Message) (Kind, bool) {
	switch {
	case msg.Kind == Pong || msg.Kind == Tell || msg.Kind == Interval:
		return 0, false
	case msg.Kind == Ping || !m.member():
		return Pong, true
	case msg.Kind == Ask:
		return Tell, true
	case msg.Kind == Watch:
		return Interval, true
	}
	if ahead, behind := m.digests(); msg.Digest != 0 && msg.Digest != ahead && msg.Digest != behind {
		if !msg.Member {
			return Tell, true
		}
		return Ask, true
	}
	// Between nodes that watch each other, the next beat is the answer.
	return Pong, !m.watches(m.peers[from])
}

func (m *Machine) reply(src source, request *Message, kind Kind) {
	if kind == Interval {
		m.linker.addWatcher(src.id)
	}
	msg := m.presence(kind, src.id)
	msg.Echo = request.Stamp
	switch kind {
	case Ask, Tell:
		msg = m.withLists(msg)
	case Interval:
		msg.Predecessors, msg.Nearer = []ID{m.predecessor()}, m.linker.nearer(src.id, request)
	}
	m.sendBy(src, msg)
}

// heardFrom takes in a presence message from a member. Only a round trip counts
// as a sign of life: a node that can send but not receive is of no use to the ring.
func (m *Machine) heardFrom(p *peer, src source, msg *Message) {
	switch {
	case src.relay == "" && msg.Kind == Pong:
		p.direct = m.active
		m.setVia(p, "")
	case src.relay != "" && msg.Kind != Ping && m.active-p.direct > m.t.heartbeat:
		m.setVia(p, src.relay)
	}
	if msg.Echo <= p.echoed || msg.Echo > m.lastStamp || msg.Echo < m.epoch {
		return
	}
	age := m.now - m.stampTime(msg.Echo)
	if msg.Kind == Pong && p.probes > 0 {
		m.lookups.observeDelay(age)
	}
	if p.heard == never || age < m.t.pause {
		p.clock = time.Duration(msg.Clock) - m.now
	}
	p.echoed, p.heard = msg.Echo, m.active
	p.waiting, p.witnessed, p.probes = never, never, 0
	delete(m.silent, p.ID)
	if !p.listed {
		m.list(p)
	}
	// Every stamp that p can echo went out with Message.Buried set, so p now knows if it was declared dead.
	m.declaredDead = slices.DeleteFunc(m.declaredDead, func(id ID) bool { return id == p.ID })
	m.established = m.established || m.member()
	m.renewLease()
}

func (m *Machine) setVia(p *peer, relay ID) {
	if p.via != relay {
		p.via, m.view = relay, nil
	}
}
