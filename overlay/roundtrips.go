package overlay

import "time"

// leastShift is how far a node's coordinate must move before its peers are told.
const leastShift = 10 * time.Millisecond

// roundTrips measures the round trips to neighbours and links, and keeps the node's coordinate in line with them.
// A Ping or a Watch carries the sender's coordinate, and the answer carries the peer's.
type roundTrips struct {
	machine *Machine

	coordinate  Coordinate
	refit       bool // a peer's coordinate has come in since the last fit
	nextMeasure time.Duration
	landmarks   []landmark // kept only to save allocations
}

// An estimator holds what is known of the round trip to one peer.
type estimator struct {
	coordinate Coordinate
	samples    [2]time.Duration // the latest first
	count      int
	opened     time.Duration // when the first answer came; earlier messages also waited for the connection

	asked, pause time.Duration // when the peer was last asked, and the least wait before asking again
	told         Coordinate    // this node's coordinate when it last asked
}

func (rt *roundTrips) newEstimator() estimator {
	return estimator{asked: rt.machine.now, pause: 2 * rt.machine.t.heartbeat, told: rt.coordinate}
}

// roundTrip is 0 until there are two samples, since the first may have waited for a connection.
func (g *estimator) roundTrip() time.Duration { return min(g.samples[0], g.samples[1]) }

// clearlyShorter decides every choice by latency. Its margin is too wide for a LAN's round trips, and for most noise.
func clearlyShorter(a, than time.Duration) bool { return a > 0 && a < clearlyBelow(than) }

func clearlyBelow(d time.Duration) time.Duration { return d*4/5 - 4*time.Millisecond }

// estimator returns the estimator of a neighbour, a link or a node on trial, or else nil.
func (rt *roundTrips) estimator(id ID) *estimator {
	if p := rt.machine.peers[id]; p != nil {
		return &p.estimator
	}
	for _, l := range rt.machine.linker.links {
		if l.ID == id {
			return &l.estimator
		}
		if l.trial != nil && l.trial.ID == id {
			return &l.trial.estimator
		}
	}
	return nil
}

// measure records a member's coordinate and, if the message is an immediate answer to one of ours, the round trip.
func (rt *roundTrips) measure(from ID, msg *Message, answer bool) {
	m := rt.machine
	if m.cfg.ExactLinks || !msg.Coordinate.known() {
		return
	}
	g := rt.estimator(from)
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
		if rt.due(&p.estimator) {
			m.send(p.ID, m.presence(Ping, p.ID))
		}
	}
	for _, l := range m.linker.links {
		if l.waiting == never && m.peers[l.ID] == nil && rt.due(&l.estimator) {
			m.linker.watch(l)
		}
	}
}

// due reports whether to measure a peer now and, if so, records that it was asked. Measurements that a move of our
// coordinate triggers back off, so that noise cannot keep the node busy.
func (rt *roundTrips) due(g *estimator) bool {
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
	add := func(g *estimator) {
		if trip := g.roundTrip(); trip > 0 {
			rt.landmarks = append(rt.landmarks, landmark{g.coordinate, float32(trip) / float32(time.Millisecond)})
		}
	}
	for _, p := range rt.machine.ring {
		add(&p.estimator)
	}
	for _, l := range rt.machine.linker.links {
		add(&l.estimator)
	}
	rt.coordinate = rt.coordinate.fitted(rt.landmarks)
}

// to returns the round trip to each entry of table, or nil with exact links.
func (rt *roundTrips) to(table []Link) []time.Duration {
	if rt.machine.cfg.ExactLinks {
		return nil
	}
	trips := make([]time.Duration, len(table))
	for i, l := range table {
		if g := rt.estimator(l.ID); g != nil {
			trips[i] = g.roundTrip()
		}
	}
	return trips
}
