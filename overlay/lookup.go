package overlay

import (
	"errors"
	"maps"
	"slices"
	"time"
)

var (
	// ErrNotJoined is the error of a lookup made while the node is in contact with no ring.
	ErrNotJoined = errors.New("not in contact with a ring")
	// ErrNoRoute is the error of a lookup that reached no owner.
	ErrNoRoute = errors.New("the lookup reached no owner")
)

// maxForwarded bounds the lookups that a node holds for others.
const maxForwarded = 4096

// lookups holds the lookups that wait on a next hop. Answers come back along the path, so each hop can watch the next
// and skip it if it is silent.
type lookups struct {
	machine *Machine

	pending   map[uint64]*lookup
	forwarded int
	lastNonce uint64
	delay     time.Duration // smoothed time for a peer to answer
}

type lookup struct {
	Search
	avoid []ID
	join  bool

	// This node's own lookups have done, which gets nil on failure. Forwarded lookups have the other three fields.
	done       func(found *Message)
	asker      source
	askerNonce uint64
	fromMember bool

	nonce   uint64
	next    ID   // empty while the lookup waits for this node to find its ring
	fixed   bool // next is a contact, and no other node will do
	working bool // next has acknowledged it

	// All on the active clock.
	started, sent, deadline, acknowledged time.Duration
}

// Lookup finds the owner of pos and calls done, once, from within this or a later method call.
func (m *Machine) Lookup(now time.Duration, pos Position, rule Rule, done func(Route, error)) {
	m.advance(now)
	if !m.joined {
		done(Route{}, ErrNotJoined)
		return
	}
	m.lookups.find(pos%Position(m.cfg.Space.Size()), rule, func(found *Message) {
		if found == nil {
			done(Route{}, ErrNoRoute)
			return
		}
		done(m.lookups.routeOf(found), nil)
	})
}

func (ls *lookups) find(pos Position, rule Rule, done func(*Message)) {
	ls.route(ls.track(&lookup{Search: Search{Target: pos, Rule: rule, Path: []ID{ls.machine.self.ID}}, done: done}))
}

func (ls *lookups) findSelfThrough(contact ID, done func(*Message)) {
	m := ls.machine
	search := Search{Target: m.self.Position, Rule: m.cfg.Rule, Path: []ID{m.self.ID}}
	ls.forward(ls.track(&lookup{Search: search, join: true, fixed: true, done: done}), contact, 0)
}

func (ls *lookups) track(l *lookup) *lookup {
	ls.lastNonce++
	l.nonce, l.started, l.acknowledged = ls.lastNonce, ls.machine.active, never
	ls.pending[l.nonce] = l
	if l.done == nil {
		ls.forwarded++
	}
	return l
}

func (ls *lookups) onFind(src source, msg *Message) {
	m := ls.machine
	switch asContact := msg.Join && len(msg.Path) == 1; {
	case len(msg.Path) == 0 || uint64(msg.Target) >= m.cfg.Space.Size():
	case !m.member() && !asContact:
		m.sendBy(src, m.presence(Pong, src.id)) // the sender takes us for a member, and the Pong corrects that
	case len(msg.Path) > MaxHops || ls.forwarded >= maxForwarded:
		m.sendBy(src, Message{Kind: Failed, Nonce: msg.Nonce})
	default:
		ls.route(ls.track(&lookup{
			Search: Search{Target: msg.Target, Rule: msg.Rule, Stage: msg.Stage, Path: append(slices.Clip(msg.Path), m.self.ID)},
			avoid:  msg.Avoid, join: msg.Join,
			asker: src, askerNonce: msg.Nonce, fromMember: msg.Member,
		}))
	}
}

// route answers a lookup, or sends it on.
func (ls *lookups) route(l *lookup) {
	m := ls.machine
	l.next = ""
	if !m.joined {
		return
	}
	if len(m.ring) == 0 && l.fromMember && !l.join {
		// Another member routes through us, so we are no ring of one: we restarted, or were cut off.
		m.consider(l.asker.id, l.asker.relay)
		return
	}
	search := l.Search
	switch next, ok := m.View().Next(&search, func(id ID) bool { return ls.down(l, id) }); {
	case !ok:
		ls.finish(l, nil)
	case next == m.self:
		ls.finish(l, ls.ownAnswer(l))
	default:
		ls.forward(l, next.ID, search.Stage)
	}
}

// down reports whether the lookup should skip a peer. A member tries its nearest predecessors even if earlier hops
// found them silent, since it would otherwise answer in their place.
func (ls *lookups) down(l *lookup, id ID) bool {
	m := ls.machine
	if m.silent[id] || l.join && id == l.Path[0] {
		return true
	}
	if !slices.Contains(l.avoid, id) {
		return false
	}
	nearest := m.ring[max(len(m.ring)-watchedPerSide, 0):]
	return !m.member() || !slices.Contains(nearest, m.peers[id])
}

func (ls *lookups) forward(l *lookup, to ID, stage uint8) {
	m := ls.machine
	patience := ls.patience()
	if slices.Contains(l.avoid, to) {
		patience -= m.t.hop / 2 // it has had one chance already
	}
	l.next, l.working, l.sent, l.deadline = to, false, m.active, m.active+patience
	m.send(to, Message{
		Kind: Find, Member: m.member(), Nonce: l.nonce,
		Target: l.Target, Rule: l.Rule, Stage: stage, Path: l.Path, Avoid: l.avoid, Join: l.join,
	})
}

// patience is how long a hop may stay silent. It grows on a slow network or a busy host.
func (ls *lookups) patience() time.Duration { return ls.machine.t.hop + 3*ls.delay }

func (ls *lookups) observeDelay(d time.Duration) {
	ls.delay += (min(d, ls.machine.t.reprobe) - ls.delay) / 6
}

func (ls *lookups) ownAnswer(l *lookup) *Message {
	found := Message{Kind: Found, Path: l.Path}
	if l.join {
		found = ls.machine.withLists(found)
		return &found
	}
	v := ls.machine.View()
	own := Link{v.Self, v.Self}
	if len(v.Predecessors) > 0 {
		own.Predecessor = v.Predecessors[0]
	}
	found.Predecessors, found.Detoured = []ID{own.Predecessor.ID}, !own.Owns(l.Target)
	found.Successors = idsOf(v.Successors[:min(len(v.Successors), routeSuccessors)])
	return &found
}

func (ls *lookups) finish(l *lookup, found *Message) {
	delete(ls.pending, l.nonce)
	if l.done != nil {
		l.done(found)
		return
	}
	ls.forwarded--
	answer := Message{Kind: Failed}
	if found != nil {
		answer = Message{
			Kind: Found, Path: found.Path, Detoured: found.Detoured,
			Predecessors: found.Predecessors, Successors: found.Successors,
		}
	}
	answer.Nonce = l.askerNonce
	ls.machine.sendBy(l.asker, answer)
}

func (ls *lookups) onAnswer(src source, msg *Message) {
	m := ls.machine
	l := ls.pending[msg.Nonce]
	// Only the next hop may answer, except that a Found also counts from a hop that was skipped as silent.
	if l == nil || src.id != l.next && (msg.Kind != Found || !slices.Contains(l.avoid, src.id)) {
		return
	}
	if !l.working && !l.fixed {
		ls.observeDelay(m.active - l.sent)
	}
	switch {
	case msg.Kind == Working:
		l.working, l.deadline = true, m.active+ls.patience()+m.t.maxStep
	case msg.Kind == Found && len(msg.Path) > 0:
		found := *msg
		ls.finish(l, &found)
	default:
		ls.finish(l, nil)
	}
}

func (ls *lookups) routeOf(found *Message) Route {
	peers := func(ids []ID) []Peer {
		out := make([]Peer, len(ids))
		for i, id := range ids {
			out[i] = ls.machine.cfg.Space.Place(id)
		}
		return out
	}
	r := Route{Path: peers(found.Path), Detoured: found.Detoured}
	r.Owner = r.Path[len(r.Path)-1]
	r.Predecessor = r.Owner
	if len(found.Predecessors) > 0 {
		r.Predecessor = ls.machine.cfg.Space.Place(found.Predecessors[0])
	}
	r.Successors = peers(found.Successors[:min(len(found.Successors), routeSuccessors)])
	return r
}

// eachPending visits the lookups in a fixed order, skipping any that end on the way.
func (ls *lookups) eachPending(visit func(*lookup)) {
	if len(ls.pending) == 0 {
		return
	}
	for _, nonce := range slices.Sorted(maps.Keys(ls.pending)) {
		if l := ls.pending[nonce]; l != nil {
			visit(l)
		}
	}
}

// reroute finds another way for the lookups that wait on the given hop. An empty ID picks those that have no hop.
func (ls *lookups) reroute(hop ID) {
	ls.eachPending(func(l *lookup) {
		if l.next == hop && !l.fixed {
			ls.passOver(l)
		}
	})
}

func (ls *lookups) passOver(l *lookup) {
	if len(l.avoid) == MaxHops {
		ls.finish(l, nil)
		return
	}
	if l.next != "" {
		l.avoid = append(slices.Clip(l.avoid), l.next)
	}
	ls.route(l)
}

func (ls *lookups) tick() {
	m := ls.machine
	ls.eachPending(func(l *lookup) {
		switch {
		case m.active-l.started > m.t.lookupLife:
			ls.finish(l, nil)
		case l.next == "":
			ls.route(l)
		case m.active >= l.deadline && !l.fixed:
			m.markSilent(l.next)
			ls.passOver(l)
		}
		// Most lookups end within a tick, and so cost no acknowledgement at all.
		if ls.pending[l.nonce] == l && l.done == nil && l.next != "" && m.active-l.acknowledged >= m.t.maxStep/2 {
			l.acknowledged = m.active
			m.sendBy(l.asker, Message{Kind: Working, Nonce: l.askerNonce})
		}
	})
}
