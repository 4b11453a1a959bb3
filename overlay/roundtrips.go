package overlay

import "time"

// leastShift is how far a node's coordinate must move before its peers are told.
const leastShift = 10 * time.Millisecond

// roundTrips measures the round trips to neighbours and links, and keeps the node's coordinate in line with them.
// A Ping or a Watch carries the sender's coordinate, and the answer that of the peer.
type roundTrips struct {
	machine *Machine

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

func (rt *roundTrips) newGauge() gauge {
	return gauge{asked: rt.machine.now, pause: 2 * rt.machine.t.heartbeat, told: rt.coordinate}
}

// roundTrip is 0 until there are two samples, since the first may have waited for a connection.
func (g *gauge) roundTrip() time.Duration { return min(g.samples[0], g.samples[1]) }

// clearlyShorter is the test for every choice by latency. No round trip of a LAN passes it, and noise seldom does.
func clearlyShorter(a, than time.Duration) bool { return a > 0 && a < clearlyBelow(than) }

func clearlyBelow(d time.Duration) time.Duration { return d*4/5 - 4*time.Millisecond }

// gauge returns that of a neighbour, a link or a node on trial, or else nil.
func (rt *roundTrips) gauge(id ID) *gauge {
	if p := rt.machine.peers[id]; p != nil {
		return &p.gauge
	}
	for _, l := range rt.machine.linker.links {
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
func (rt *roundTrips) measure(from ID, msg *Message, answer bool) {
	m := rt.machine
	if m.cfg.ExactLinks || !msg.Coordinate.known() {
		return
	}
	g := rt.gauge(from)
	if g == nil {
		return
	}
	g.coordinate, rt.refit = msg.Coordinate, true
	if !answer || msg.Echo < m.epoch || msg.Echo > m.lastStamp {
		return
	}
	sent, before := m.stampTime(msg.Echo), g.roundTrip()
	if sent < g.opened {
		return
	}
	g.samples = [2]time.Duration{max(m.now-sent, 1), g.samples[0]}
	if g.count++; g.count == 1 {
		g.opened, g.pause, rt.nextMeasure = m.now, 0, m.now
	}
	if now := g.roundTrip(); before == 0 && now > 0 || clearlyShorter(min(before, now), max(before, now)) {
		m.view = nil
	}
}

func (rt *roundTrips) tick() {
	m := rt.machine
	if m.cfg.ExactLinks || m.now < rt.nextMeasure {
		return
	}
	rt.nextMeasure = m.now + m.t.heartbeat
	if rt.refit {
		rt.fit()
	}
	for _, p := range m.ring {
		if rt.due(&p.gauge) {
			m.send(p.ID, m.presence(Ping, p.ID))
		}
	}
	for _, l := range m.linker.links {
		if l.waiting == never && m.peers[l.ID] == nil && rt.due(&l.gauge) {
			m.linker.watch(l)
		}
	}
}

// due reports whether a peer is to be asked now, and takes it that it will be.
// Asking for a shift backs off, so that no noise can keep a node busy.
func (rt *roundTrips) due(g *gauge) bool {
	m := rt.machine
	since := m.now - g.asked
	news := g.count < 2 || rt.coordinate.shift(g.told) > leastShift
	if since < m.t.remeasure && (!news || since < g.pause) {
		return false
	}
	g.asked, g.told, g.pause = m.now, rt.coordinate, min(max(2*g.pause, 8*m.t.heartbeat), m.t.remeasure)
	return true
}

func (rt *roundTrips) fit() {
	rt.landmarks, rt.refit = rt.landmarks[:0], false
	add := func(g *gauge) {
		if trip := g.roundTrip(); trip > 0 {
			rt.landmarks = append(rt.landmarks, landmark{g.coordinate, float32(trip) / float32(time.Millisecond)})
		}
	}
	for _, p := range rt.machine.ring {
		add(&p.gauge)
	}
	for _, l := range rt.machine.linker.links {
		add(&l.gauge)
	}
	rt.coordinate = rt.coordinate.fitted(rt.landmarks)
}

// to returns those to some peers, or nil where none are measured.
func (rt *roundTrips) to(table []Link) []time.Duration {
	if rt.machine.cfg.ExactLinks {
		return nil
	}
	trips := make([]time.Duration, len(table))
	for i, l := range table {
		if g := rt.gauge(l.ID); g != nil {
			trips[i] = g.roundTrip()
		}
	}
	return trips
}
