package overlay

import (
	"cmp"
	"slices"
	"time"
)

// A link serves to correct one symbol, which any node with the same prefix does as well as the transposition's owner.
// So each Watch asks the link for its neighbours that have that prefix and, by their coordinates, should be nearer.
// They are measured one at a time. One that proves clearly nearer replaces the link, and is asked in turn.

// maxRejected bounds the nodes that a link remembers as no better.
const maxRejected = 8

// A trial measures a node that may replace a link.
type trial struct {
	Peer
	estimator
	target Position
	began  time.Duration // on the active clock
}

// corrects reports whether pos shares a longer prefix with target than from does.
func (s Space) corrects(from, target, pos Position) bool {
	return s.SharedPrefix(pos, target) > s.SharedPrefix(from, target)
}

// standsIn reports whether a link has been chosen in the place of a target's owner, and still answers.
func (lt *linkTable) standsIn(l *link, target Position) bool {
	return l.near && l.target == target && l.expires == 0
}

// askForNearer adds to a Watch what the link needs to suggest other nodes.
func (lt *linkTable) askForNearer(l *link, msg *Message) {
	if within := clearlyBelow(cmp.Or(l.roundTrip(), l.samples[0])); within > 0 {
		msg.Target, msg.Within = l.target, within
	}
}

// nearer answers a Watch with the neighbours that could replace this node as the asker's link, nearest first.
func (lt *linkTable) nearer(asker ID, watch *Message) []ID {
	m := lt.machine
	if watch.Within <= 0 || !watch.Coordinate.known() {
		return nil
	}
	from := m.cfg.Space.Place(asker).Position
	predicted := func(p *peer) time.Duration { return p.coordinate.roundTrip(watch.Coordinate) }
	var found []*peer
	for _, p := range m.ring {
		if p.coordinate.known() && predicted(p) < watch.Within && !m.silent[p.ID] && m.cfg.Space.corrects(from, watch.Target, p.Position) {
			found = append(found, p)
		}
	}
	slices.SortStableFunc(found, func(a, b *peer) int { return cmp.Compare(predicted(a), predicted(b)) })
	var ids []ID
	for _, p := range found[:min(len(found), MaxNearer)] {
		ids = append(ids, p.ID)
	}
	return ids
}

func (lt *linkTable) tickTrials() {
	m := lt.machine
	if !lt.trying {
		return
	}
	for i := 0; i < len(lt.links); i++ { // a trial that succeeds changes the list
		l := lt.links[i]
		switch t := l.trial; {
		case t == nil:
			lt.startTrial(l)
		case clearlyShorter(t.roundTrip(), l.roundTrip()) && lt.link(t.ID) == nil:
			lt.replace(l)
		case t.roundTrip() > 0 || m.active-t.began > m.t.lease:
			l.rejected = append(l.rejected[max(len(l.rejected)-maxRejected+1, 0):], t.ID)
			l.trial = nil
		case t.count == 1 && m.trips.due(&t.estimator):
			m.send(t.ID, m.presence(Ping, t.ID))
		}
	}
	lt.trying = slices.ContainsFunc(lt.links, func(l *link) bool { return l.trial != nil || len(l.suggested) > 0 })
}

func (lt *linkTable) startTrial(l *link) {
	m := lt.machine
	if clearlyBelow(l.roundTrip()) <= 0 {
		l.suggested = nil // the answer to the next Watch suggests them again, if the link proves slow
	}
	for len(l.suggested) > 0 && l.trial == nil {
		p := m.cfg.Space.Place(l.suggested[0])
		l.suggested = l.suggested[1:]
		if m.cfg.Space.corrects(m.self.Position, l.target, p.Position) && m.trips.estimator(p.ID) == nil && !slices.Contains(l.rejected, p.ID) {
			l.trial = &trial{Peer: p, estimator: m.trips.newEstimator(), target: l.target, began: m.active}
			m.send(p.ID, m.presence(Ping, p.ID))
		}
	}
}

// replace makes the node on trial a link. The next seek drops the old link, unless it owns another target.
func (lt *linkTable) replace(old *link) {
	t := old.trial
	l := &link{Link: bareLink(t.Peer, nil), estimator: t.estimator, target: t.target, near: true, rejected: old.rejected, waiting: never}
	old.trial, old.suggested, old.rejected, old.near = nil, nil, nil, false
	lt.links = append(lt.links, l)
	lt.machine.view, lt.changed = nil, true
	lt.watch(l)
}
