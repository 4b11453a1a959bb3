package rules_test

import (
	"slices"

	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/rules"
)

// answers has what callers have been told.
type answers struct {
	acknowledged writes
	ended        writes // acknowledged, failed, or cut short by a crash
	shown        writes // by some answer
	void         writes // absent from some answer, although they had ended before it was asked for
	deletes      writes
	purged       writes // taken off some disk, with the delete that ended them
	lossAccepted bool
}

// A sight is what an owner saw of a key, with what had happened when the request was made.
type sight struct {
	writes, due, void, ended, purged writes
}

func (w *world) before(k int) sight {
	key := keyspace.Only(keys[k])
	return sight{due: w.acknowledged.plus(w.shown).within(key), void: w.void, ended: w.ended.within(key), purged: w.purged}
}

// answer checks a sight that a caller is told of, or on which a write's condition was tested.
func (w *world) answer(n *node, s sight) {
	if w.lossAccepted {
		return
	}
	if missing := s.due.minus(s.writes).minus(w.purged); !missing.none() {
		w.violate("forked: %s answers without %v", n, missing)
	}
	if revived := s.writes.among(s.void); !revived.none() {
		w.violate("unsettled: %s answers with %v, which an earlier answer was without", n, revived)
	}
	if back := s.writes.latest().among(s.purged).minus(w.deletes); !back.none() {
		w.violate("undeleted: %s answers with %v, whose delete has been purged", n, back)
	}
	w.shown, w.void = w.shown.plus(s.writes), w.void.plus(s.ended.minus(s.writes).minus(w.purged))
}

// owns reports whether the node may start a write or a read. Both wait for the key's lock.
func (n *node) owns(k int) bool {
	return n.status == running && n.inFlight[k] == 0 && rules.AccessOf(n.assignmentAt(keys[k]), n.id) == rules.Granted
}

// write starts a write as package owner does: it is staged, and stored once a majority has it.
// Its record stands for all the key's earlier writes too.
func (n *node) write(k int, deletes bool) {
	w, key, m := n.world, keys[k], n.assignmentAt(keys[k])
	if !n.owns(k) || len(m.Holders) < 2 || w.written == 62 {
		w.logf("%s refuses a write", n)
		return
	}
	w.written++
	var one writes
	if one[k] = 1 << w.written; deletes {
		w.deletes = w.deletes.plus(one)
	}
	seen := w.before(k)
	seen.writes = n.memory.writes.within(keyspace.Only(key)) // as a condition would
	n.inFlight = n.inFlight.plus(one)
	staged := stagedWrite{one.plus(seen.writes), key, m.Term}
	n.sync()
	n.staged = append(n.staged, staged)
	n.callMajority(m, "write", func(to *node) error { return to.store(staged.write, key, m.Term) }, func(enough bool) {
		n.staged = slices.DeleteFunc(n.staged, func(other stagedWrite) bool { return other == staged })
		n.inFlight, w.ended = n.inFlight.minus(one), w.ended.plus(one)
		if !enough || n.store(staged.write, key, m.Term) != nil {
			w.logf("%s fails write %v", n, one)
			n.memory.State = n.memory.Suspend(n.id, assign.Holding{Interval: intervals[key], Assignment: m}).State
			return
		}
		w.answer(n, seen)
		w.logf("%s acknowledges write %v", n, one)
		w.acknowledged = w.acknowledged.plus(one)
	})
}

// callMajority calls the owner's other holders, and goes on once it has a majority with them, or all the calls have ended.
func (n *node) callMajority(m *assign.Assignment, what string, serve func(to *node) error, then func(enough bool)) {
	lacking, waiting := m.Majority()-1, len(m.Active())-1
	if lacking == 0 {
		then(true)
	}
	for _, id := range m.Active()[1:] {
		to := n.world.node(id)
		n.world.send(n, to, what, func() answer { return answer{err: serve(to)} }, func(a answer) {
			decided := lacking <= 0
			if waiting--; a.err == nil {
				lacking--
			}
			if !decided && (lacking == 0 || waiting == 0) {
				then(lacking == 0)
			}
		})
	}
}

// read answers as package owner does. The term is confirmed before the owner looks, or after.
func (n *node) read(k int, confirmFirst bool) {
	w, key, m := n.world, keys[k], n.assignmentAt(keys[k])
	if !n.owns(k) {
		w.logf("%s refuses a read", n)
		return
	}
	seen := w.before(k)
	seen.writes = n.memory.writes.within(keyspace.Only(key))
	confirm := func(to *node) error { return staleUnless(to.memory.Stands(to.id, keyspace.Only(key), m.Term)) }
	n.callMajority(m, "read", confirm, func(enough bool) {
		if now := n.assignmentAt(key); !enough || now == nil || now.Term != m.Term || !now.Steady() || confirmFirst && !n.owns(k) {
			return
		}
		if confirmFirst {
			seen.writes, seen.ended = n.memory.writes.within(keyspace.Only(key)), writes{}
		}
		w.logf("%s reads %v", n, seen.writes)
		w.answer(n, seen)
	})
}

func staleUnless(allowed bool) error {
	if !allowed {
		return rules.ErrStaleTerm
	}
	return nil
}

// tombstones returns the keys' writes where the last is a delete from before a watermark.
func (n *node) tombstones(iv keyspace.Interval, watermark uint64) (dead writes) {
	has := n.memory.writes.within(iv)
	for k, last := range has.latest().among(n.world.deletes) {
		if last != 0 && last < 1<<watermark {
			dead[k] = has[k]
		}
	}
	return dead
}

// purge is the sweep's, which needs the owner's word that the term has begun.
func (n *node) purge(key string) {
	w, m, only := n.world, n.assignmentAt(key), keyspace.Only(key)
	if n.status != running || !m.HeldBy(n.id) || !m.Steady() || !w.node(m.Holders[0]).memory.Stands(m.Holders[0], only, m.Term) {
		return
	}
	if dead := n.tombstones(only, m.Watermark); !dead.none() {
		w.logf("%s purges %v", n, dead)
		n.memory.writes, w.purged = n.memory.writes.minus(dead), w.purged.plus(dead)
	}
}

// audit has an owner send the other holders what they have missed, within its term.
func (n *node) audit(k int) {
	if !n.owns(k) {
		return
	}
	m, key := n.assignmentAt(keys[k]), keyspace.Only(keys[k])
	mine := n.memory.writes.within(key)
	n.callAll(m.Active()[1:], "audit", func(to *node) error {
		defer to.sync()
		return to.takeCopy(key, m.Term, mine, false)
	}, func(error) {})
}
