package overlay

import (
	"maps"
	"slices"
	"time"
)

const maxContacts = 64

// A contact is a node that may be in another ring than this node: a bootstrap peer, or a lost neighbour. To join or
// merge with that ring, this node looks up its own position through the contact, and probes the nodes in the answer.
type contact struct {
	id      ID
	met     bool // given to Meet, and so never given up on
	settled bool // known to be in our ring; it is then dropped, unless met is set
	missing bool // a member that was declared dead, or known before a restart, and is not back

	since, tried, due time.Duration
	backoff           time.Duration
}

// Meet joins, or merges with, the ring of the given node. It keeps trying until that is done.
func (m *Machine) Meet(now time.Duration, id ID) {
	m.advance(now)
	if c := m.remember(id); c != nil {
		c.met = true
		m.tickContacts()
	}
}

// Remembered returns the peers worth keeping for the next run: the neighbours, then the contacts not yet reached.
func (m *Machine) Remembered() []ID {
	ids := make([]ID, 0, len(m.ring)+len(m.contacts))
	for _, p := range m.ring {
		ids = append(ids, p.ID)
	}
	for _, c := range slices.Backward(m.contacts) {
		if !c.settled && !slices.Contains(ids, c.id) {
			ids = append(ids, c.id)
		}
	}
	return ids[:min(len(ids), maxContacts)]
}

// rememberMissing is like remember, and also marks the peer as a member that ought to be in the ring.
func (m *Machine) rememberMissing(id ID) {
	if c := m.remember(id); c != nil {
		c.missing = true
	}
}

// Missing returns the neighbours that were declared dead, or known before a restart, and are not back. On a node
// outside the ring it returns none, since such a node is not told of leaves and would take them for deaths.
func (m *Machine) Missing() []ID {
	var ids []ID
	for _, c := range m.contacts {
		if c.missing && m.member() {
			ids = append(ids, c.id)
		}
	}
	slices.Sort(ids)
	return ids
}

// GiveUp stops counting peers as missing. They are still tried, so one that does come back merges.
func (m *Machine) GiveUp(ids ...ID) {
	for _, c := range m.contacts {
		if slices.Contains(ids, c.id) {
			c.missing = false
		}
	}
}

// Expel forgets a peer that may never come back, as if it had left the ring.
func (m *Machine) Expel(now time.Duration, id ID) {
	m.advance(now)
	m.remove(id)
	m.contacts = slices.DeleteFunc(m.contacts, func(c *contact) bool { return c.id == id })
}

func (c *contact) settle() { c.settled, c.missing = true, false }

// remember makes id a contact, which is tried soon and then with back-off. It returns nil for an unusable ID.
func (m *Machine) remember(id ID) *contact {
	if !validID(id) || id == m.self.ID {
		return nil
	}
	if i := slices.IndexFunc(m.contacts, func(c *contact) bool { return c.id == id }); i >= 0 {
		m.wake(m.contacts[i])
		return m.contacts[i]
	}
	if len(m.contacts) == maxContacts {
		i := slices.IndexFunc(m.contacts, func(c *contact) bool { return c.settled })
		if i < 0 {
			i = max(slices.IndexFunc(m.contacts, func(c *contact) bool { return !c.met }), 0)
		}
		maps.DeleteFunc(m.lookups.pending, func(_ uint64, l *lookup) bool { return l.fixed && l.next == m.contacts[i].id })
		m.contacts = slices.Delete(m.contacts, i, i+1)
	}
	c := &contact{id: id, tried: never}
	m.wake(c)
	m.contacts = append(m.contacts, c)
	return c
}

func (m *Machine) wake(c *contact) {
	c.settled, c.since, c.backoff = false, m.now, m.t.reprobe
	c.due = max(m.now, c.tried+m.t.reprobe)
}

// standAlone handles the loss of the last neighbour. Only a node that has been a member may go on as a ring of one. Any
// other must join again.
func (m *Machine) standAlone() {
	m.joined = m.wantMember && m.established
	m.gapCloses, m.view = 0, nil
	for _, c := range m.contacts {
		if c.settled {
			m.wake(c)
		}
	}
}

func (m *Machine) tickContacts() {
	m.contacts = slices.DeleteFunc(m.contacts, func(c *contact) bool {
		return !c.met && (c.settled || m.now-c.since > m.t.forget)
	})
	for _, c := range m.contacts {
		if c.settled || m.now < c.due {
			continue
		}
		if p := m.peers[c.id]; p != nil && p.listed && p.heard != never {
			c.settle()
			continue
		}
		c.tried, c.due = m.now, m.now+m.jitter(c.backoff)
		c.backoff = min(2*c.backoff, m.longestBackoff(c))
		m.lookups.findSelfThrough(c.id, func(found *Message) {
			if found != nil {
				m.onPlaceFound(c, found)
			}
		})
	}
}

// longestBackoff grows with the contact's absence, so that a short split heals
// quickly and a node that is gone for good costs next to nothing.
func (m *Machine) longestBackoff(c *contact) time.Duration {
	if !m.joined && c.met {
		return 2 * m.t.heartbeat
	}
	return min(max((m.now-c.since)/32, 16*m.t.heartbeat), m.t.maxBackoff)
}

// onPlaceFound handles the answer to a lookup through a contact: our successor in its ring, and that node's lists.
func (m *Machine) onPlaceFound(c *contact, found *Message) {
	successor := found.Path[len(found.Path)-1]
	switch {
	case successor == m.self.ID:
	case !m.joined:
		m.join(successor, found)
	case len(m.ring) > 0 && m.ring[0].ID == successor:
		c.settle()
	default:
		m.consider(successor, c.id)
		m.learn(successor, found.Predecessors, found.Successors)
	}
}

// join lists the successor and its neighbours without waiting for them to answer, which is done at no other time. The
// first view then leaves out no holder of data that is merely slow.
func (m *Machine) join(successor ID, found *Message) {
	m.joined = true
	m.dropLease()
	for _, id := range slices.Concat([]ID{successor}, found.Predecessors, found.Successors) {
		m.consider(id, successor)
		if p := m.peers[id]; p != nil && !p.listed {
			m.list(p)
		}
	}
	k, place := m.cfg.Neighbours, m.cfg.Space.Place
	if len(found.Predecessors) == k && len(found.Successors) == k &&
		!slices.Contains(found.Predecessors, found.Successors[k-1]) &&
		slices.Contains(found.Predecessors, m.self.ID) {
		// The successor still lists this node from an earlier run, so its lists leave us one predecessor short.
		m.openGap(place(found.Successors[k-1]), place(found.Predecessors[k-1]))
	}
	m.neighboursChanged()
	m.lookups.reroute("")
}
