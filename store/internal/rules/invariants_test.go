package rules_test

import (
	"errors"
	"fmt"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/rules"
)

// A ledger is what has happened in a world, as far as its invariants need to know. They are those of doc.go.
type ledger struct {
	written int
	answers
	destroyed    writes // were on a disk that was replaced
	diskReplaced bool
	commits      int
	recovering   bool
	holders      [len(keys)]map[uint64][]overlay.ID // by term
	terms        [len(keys)][maxNodes]uint64        // the highest on each node's disk
	broken       error                              // the first invariant that did not hold
}

const maxNodes = 6

func (w *world) violate(format string, args ...any) {
	if w.broken == nil {
		w.broken = fmt.Errorf(format, args...)
		w.logf("BROKEN: %v", w.broken)
	}
}

// check is called after every step.
func (w *world) check() {
	var onDisks writes
	for i, n := range w.nodes {
		onDisks = onDisks.plus(n.disk.writes)
		for k := range keys {
			w.checkTerms(i, k)
		}
	}
	if lost := w.acknowledged.minus(onDisks).minus(w.destroyed).minus(w.purged); !lost.none() && !w.lossAccepted {
		w.violate("lost write: %v is on no disk", lost)
	}
}

func (w *world) checkTerms(i, k int) {
	n := w.nodes[i]
	_, m := n.disk.Assignments.At(keys[k])
	if m == nil || m.Term == w.terms[k][i] {
		return
	}
	if m.Term < w.terms[k][i] {
		w.violate("term fell: %s went from %d to %d", n, w.terms[k][i], m.Term)
	}
	w.terms[k][i] = m.Term
	if w.holders[k] == nil {
		w.holders[k] = map[uint64][]overlay.ID{}
	}
	if others, seen := w.holders[k][m.Term]; seen && !slices.Equal(others, m.Holders) {
		w.violate("term reused: %d is held by %v and by %v", m.Term, names(others), names(m.Holders))
	}
	w.holders[k][m.Term] = m.Holders
}

// checkDrop is called before a node drops its records. A holder that has moved on answers for them in turn.
func (w *world) checkDrop(n *node, c rules.Commit) {
	for _, id := range c.Active() {
		holder := w.node(id)
		for _, key := range keys {
			had := n.memory.writes.within(c.Intersect(keyspace.Only(key))).among(w.acknowledged)
			missing := had.minus(holder.disk.writes).minus(w.destroyed).minus(w.purged)
			if _, m := holder.disk.Assignments.At(key); !missing.none() && !w.lossAccepted && (m == nil || m.Term < c.Term) {
				w.violate("early drop: %s drops %v, which %s lacks", n, missing, holder)
			}
		}
	}
}

// recover brings all nodes back, lets every holder drive until none finds anything to change, and checks the result.
func (w *world) recover() {
	w.logf("all nodes come back")
	w.recovering = true
	for _, n := range w.nodes {
		n.side, n.stopping = 0, false
		switch n.status {
		case stopped:
			n.restart()
		case paused:
			n.status = running
		}
	}
	for _, n := range w.nodes {
		for _, other := range w.nodes {
			n.relist(other)
		}
	}
	w.finishAll(func(*call) bool { return true })

	w.driveToTheEnd()
	if w.diskReplaced {
		w.acceptLoss()
	}
	for k := range keys {
		w.nodes[0].audit(k)
	}
	w.finishAll(func(*call) bool { return true })
	wanted := w.nodes[0].wanted(0)
	for _, n := range w.nodes {
		for _, key := range keys {
			w.checkRecovered(n, key, wanted)
		}
	}
	for k := range keys {
		w.nodes[0].read(k, false)
	}
	w.finishAll(func(*call) bool { return true })
}

func (w *world) driveToTheEnd() {
	const maxRounds = 6
	for round := 1; w.driveAll(); round++ {
		if round == maxRounds {
			w.violate("no end: hand-overs go on after %d rounds", round)
			return
		}
	}
}

// acceptLoss gives up on what was on replaced disks, wherever that leaves an interval without a majority.
func (w *world) acceptLoss() {
	n := w.nodes[0]
	for _, key := range keys {
		if m := n.assignmentAt(key); m.HeldBy(n.id) && !m.NoMajority() {
			continue
		}
		w.logf("the loss of %s is accepted", key)
		w.lossAccepted = true
		w.now = w.now.Add(2 * rules.ClaimLife)
		override := rules.Override{Majority: true, Loss: true}
		n.drive(rules.Goal{Interval: intervals[key], Wanted: n.wanted(0), Override: override})
		w.finishAll(func(*call) bool { return true })
		w.driveToTheEnd()
	}
}

// driveAll reports whether any hand-over was needed.
func (w *world) driveAll() (needed bool) {
	for _, n := range w.nodes {
		for iv, m := range n.memory.Assignments.All() {
			if !m.HeldBy(n.id) {
				continue
			}
			w.now = w.now.Add(2 * rules.ClaimLife)
			d := n.drive(rules.Goal{Interval: iv, Wanted: n.wanted(0)})
			w.finishAll(func(*call) bool { return true })
			next, err := d.Result()
			if _, noMajority := errors.AsType[rules.NoMajorityError](err); noMajority && w.diskReplaced {
				continue
			}
			needed = needed || next != nil || err != nil || d.Interval() != iv
		}
	}
	return needed
}

func (w *world) checkRecovered(n *node, key string, wanted []overlay.ID) {
	m := n.assignmentAt(key)
	missing := w.acknowledged.minus(n.disk.writes).minus(w.purged).within(keyspace.Only(key))
	if w.lossAccepted {
		missing = writes{}
	}
	switch {
	case m.HeldBy(n.id) != slices.Contains(wanted, n.id):
		w.violate("no end: %s has the assignment %s", n, describeAssignment(m))
	case !m.HeldBy(n.id):
	case len(m.Missed) > 0 || !m.Steady() || m.Term != w.node(wanted[0]).assignmentAt(key).Latest():
		w.violate("no end: %s has the assignment %s", n, describeAssignment(m))
	case !missing.none():
		w.violate("lost write: in the end %s lacks %v", n, missing)
	}
}
