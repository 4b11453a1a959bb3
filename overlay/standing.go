package overlay

import (
	"slices"
	"time"
)

// standing tracks whether the rest of the ring may have declared this node dead.
type standing struct {
	pauses, revivals uint64

	leaseFrom  uint64        // only round trips stamped after this count
	leaseUntil time.Duration // no neighbour can have declared this node dead before then
	regaining  time.Duration // when the first answer came after the lease lapsed, or never
}

// resume handles the end of a pause. It drops the lease, restarts the timeouts, and probes every neighbour.
func (m *Machine) resume() {
	m.pauses++
	m.dropLease()
	for _, p := range m.ring {
		p.waiting, p.witnessed, p.probes = never, never, 0
	}
	m.suspectAll()
}

func (m *Machine) dropLease() {
	m.leaseFrom, m.leaseUntil, m.regaining = m.lastStamp, 0, never
}

func (m *Machine) renewLease() {
	if len(m.ring) == 0 {
		return
	}
	until, everyWatcher := never, true
	for i, p := range m.ring {
		expiry := never
		if p.heard != never && p.echoed > m.leaseFrom {
			expiry = m.stampTime(p.echoed) + m.t.lease
		}
		until = max(until, expiry)
		everyWatcher = everyWatcher && (expiry > m.now || !m.watchesIndex(i))
	}
	if until <= m.now {
		m.regaining = never
		return
	}
	if m.leaseUntil <= m.now && !everyWatcher {
		// The first neighbour to answer may have missed a verdict on this node, so wait briefly for the others.
		if m.regaining == never {
			m.regaining = m.now
		}
		if m.now-m.regaining < m.t.reprobe {
			return
		}
	}
	m.leaseUntil, m.regaining = until, never
}

// status is a snapshot of what Standing and Now need, which a Runner reads without its lock.
type status struct {
	pauses, revivals uint64
	freshUntil       time.Duration
	// The median is our own clock clamped between these two neighbours' clocks. They are stored as Unix time less our
	// monotonic time, so a jump of our own wall clock does not move them.
	earliest, latest time.Duration
	hasMedian        bool // enough neighbours' clocks are known for earliest and latest to apply
}

func (m *Machine) status() status {
	s := status{pauses: m.pauses, revivals: m.revivals}
	if m.joined {
		s.freshUntil = m.lastTick + m.t.pause
		if len(m.ring) > 0 {
			s.freshUntil = min(s.freshUntil, m.leaseUntil)
		}
	}
	clocks := make([]time.Duration, 0, 2*watchedPerSide)
	for i, p := range m.ring {
		if m.watchesIndex(i) && p.heard != never {
			clocks = append(clocks, p.clock)
		}
	}
	if n := len(clocks); n >= 2 {
		slices.Sort(clocks)
		s.earliest, s.latest, s.hasMedian = clocks[n/2-1], clocks[(n+1)/2], true
	}
	return s
}

func (s *status) standing(now time.Duration) Standing {
	return Standing{Fresh: now < s.freshUntil, Pauses: s.pauses, Revivals: s.revivals}
}

func (s *status) median(now time.Duration, own time.Time) time.Time {
	if s.hasMedian {
		if earliest := time.Unix(0, int64(s.earliest+now)); own.Before(earliest) {
			return earliest
		}
		if latest := time.Unix(0, int64(s.latest+now)); own.After(latest) {
			return latest
		}
	}
	return own
}

// Standing says whether the node is in touch with its neighbours, and whether it has been away.
func (m *Machine) Standing(now time.Duration) Standing {
	s := m.status()
	return s.standing(now)
}

// Now returns the median of the node's own wall clock and its nearest
// neighbours'. Of two middle values it takes the one nearer its own.
func (m *Machine) Now(now time.Duration) time.Time {
	s := m.status()
	return s.median(now, m.cfg.Clock())
}
