package overlay

import "time"

// leastShift is how far a node's coordinate must move before its peers are told.
const leastShift = 10 * time.Millisecond

// roundTrips measures the round trips to neighbours and links, and keeps the node's coordinate in line with them.
// A Ping or a Watch carries the sender's coordinate, and the answer that of the peer.
type roundTrips struct {
	coordinate  Coordinate
	refit       bool
	nextMeasure time.Duration
	landmarks   []landmark // kept only to save allocations
}

// A gauge has what is known of the distance to one peer.
type gauge struct {
	coordinate Coordinate
	samples    [2]time.Duration // the latest first
	count      int
	opened     time.Duration // the time of the first answer; whatever was sent earlier has waited for the connection too

	asked, pause time.Duration
	told         Coordinate // the node's own, at that time
}

func (m *Machine) newGauge() gauge {
	return gauge{asked: m.now, pause: 2 * m.t.heartbeat, told: m.coordinate}
}

// roundTrip is 0 until there are two samples, since the first may have waited for a connection.
func (g *gauge) roundTrip() time.Duration { return min(g.samples[0], g.samples[1]) }

// clearlyShorter is the test for every choice by latency. No round trip of a LAN passes it, and noise seldom does.
func clearlyShorter(a, than time.Duration) bool { return a > 0 && a < clearlyBelow(than) }

func clearlyBelow(d time.Duration) time.Duration { return d*4/5 - 4*time.Millisecond }

// gauge returns that of a neighbour, a link or a node on trial, or else nil.
func (m *Machine) gauge(id ID) *gauge {
	if p := m.peers[id]; p != nil {
		return &p.gauge
	}
	for _, l := range m.links {
		if l.ID == id {
			return &l.gauge
		}
		if l.trial != nil && l.trial.ID == id {
			return &l.trial.gauge
		}
	}
	return nil
}

// measure takes in a member's coordinate and, if the message is a prompt answer, the round trip.
func (m *Machine) measure(from ID, msg *Message, answer bool) {
	if m.cfg.ExactLinks || !msg.Coordinate.known() {
		return
	}
	g := m.gauge(from)
	if g == nil {
		return
	}
	g.coordinate, m.refit = msg.Coordinate, true
	if !answer || msg.Echo < m.epoch || msg.Echo > m.lastStamp {
		return
	}
	sent, before := m.stampTime(msg.Echo), g.roundTrip()
	if sent < g.opened {
		return
	}
	g.samples = [2]time.Duration{max(m.now-sent, 1), g.samples[0]}
	if g.count++; g.count == 1 {
		g.opened, g.pause, m.nextMeasure = m.now, 0, m.now
	}
	if now := g.roundTrip(); before == 0 && now > 0 || clearlyShorter(min(before, now), max(before, now)) {
		m.view = nil
	}
}

func (m *Machine) tickRoundTrips() {
	if m.cfg.ExactLinks || m.now < m.nextMeasure {
		return
	}
	m.nextMeasure = m.now + m.t.heartbeat
	if m.refit {
		m.fit()
	}
	for _, p := range m.ring {
		if m.due(&p.gauge) {
			m.send(p.ID, m.presence(Ping, p.ID))
		}
	}
	for _, l := range m.links {
		if l.waiting == never && m.peers[l.ID] == nil && m.due(&l.gauge) {
			m.watch(l)
		}
	}
}

// due reports whether a peer is to be asked now, and takes it that it will be.
// Asking for a shift backs off, so that no noise can keep a node busy.
func (m *Machine) due(g *gauge) bool {
	since := m.now - g.asked
	news := g.count < 2 || m.coordinate.shift(g.told) > leastShift
	if since < m.t.remeasure && (!news || since < g.pause) {
		return false
	}
	g.asked, g.told, g.pause = m.now, m.coordinate, min(max(2*g.pause, 8*m.t.heartbeat), m.t.remeasure)
	return true
}

func (m *Machine) fit() {
	m.landmarks, m.refit = m.landmarks[:0], false
	add := func(g *gauge) {
		if trip := g.roundTrip(); trip > 0 {
			m.landmarks = append(m.landmarks, landmark{g.coordinate, float32(trip) / float32(time.Millisecond)})
		}
	}
	for _, p := range m.ring {
		add(&p.gauge)
	}
	for _, l := range m.links {
		add(&l.gauge)
	}
	m.coordinate = m.coordinate.fitted(m.landmarks)
}

// roundTripsTo returns those to some peers, or nil where none are measured.
func (m *Machine) roundTripsTo(table []Link) []time.Duration {
	if m.cfg.ExactLinks {
		return nil
	}
	trips := make([]time.Duration, len(table))
	for i, l := range table {
		if g := m.gauge(l.ID); g != nil {
			trips[i] = g.roundTrip()
		}
	}
	return trips
}
