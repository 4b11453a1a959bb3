package rules_test

import (
	"errors"

	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/rules"
)

// A strictLedger has what callers of a strict collection have been told.
type strictLedger struct {
	ended        writes // acknowledged, failed, or cut short by a crash
	shown        writes // by some answer
	void         writes // absent from some answer, although they had ended before it was asked for
	lossAccepted bool
}

// A sight is what an owner saw of a key, with what had happened by then.
type sight struct {
	writes, due, void, ended writes
}

func (n *node) look(k int) sight {
	w, key := n.world, keyspace.Only(keys[k])
	return sight{n.memory.writes.within(key), w.acknowledged.plus(w.shown).within(key), w.void, w.ended.within(key)}
}

// answer checks a sight that a caller is told of, or on which a write's condition was tested.
func (w *world) answer(n *node, s sight) {
	if !w.strict || w.lossAccepted {
		return
	}
	if missing := s.due.minus(s.writes); !missing.none() {
		w.violate("forked: %s answers without %v", n, missing)
	}
	if revived := s.writes.minus(s.writes.minus(s.void)); !revived.none() {
		w.violate("unsettled: %s answers with %v, which an earlier answer was without", n, revived)
	}
	w.shown, w.void = w.shown.plus(s.writes), w.void.plus(s.ended.minus(s.writes))
}

// read answers as package owner does in a strict collection, once a majority has confirmed the term.
func (n *node) read(k int) {
	w, key, m := n.world, keys[k], n.markAt(keys[k])
	if !w.strict || n.status != running || !n.owns(k) {
		w.logf("%s refuses a read", n)
		return
	}
	seen, lacking := n.look(k), mark.Majority(len(m.Holders))
	confirmed := func() {
		lacking--
		if now := n.markAt(key); lacking == 0 && now != nil && now.Term == m.Term && now.Steady() {
			w.logf("%s reads %v", n, seen.writes)
			w.answer(n, seen)
		}
	}
	confirmed()
	for _, id := range m.Holders[1:] {
		fellow := w.node(id)
		serve := func() answer {
			if !fellow.memory.TakesWrite(id, keyspace.Only(key), m.Term) {
				return answer{err: rules.ErrStaleTerm}
			}
			return answer{}
		}
		w.send(n, fellow, "read", serve, func(a answer) {
			if a.err == nil {
				confirmed()
			}
		})
	}
}

func (n *node) suspend(key string, m *mark.Mark) {
	if n.world.strict {
		n.memory.State = n.memory.Suspend(n.id, mark.Holding{Interval: intervals[key], Mark: m}).State
	}
}

func (n *node) outvote(err error) {
	why, outvoted := errors.AsType[rules.OutvotedError](err)
	if !outvoted {
		return
	}
	var terms []uint64
	for _, m := range n.memory.Marks.All() {
		terms = append(terms, m.Term)
	}
	n.memory.State = n.memory.Outvote(n.id, terms, why).State
}

func (n *node) checkCopy(iv keyspace.Interval, term uint64) error {
	if !n.memory.TakesCopy(n.id, iv, term) {
		return rules.ErrStaleTerm
	}
	return nil
}

// trim takes out the writes of iv that are not among those given. That is not synced.
func (n *node) trim(iv keyspace.Interval, keep writes) {
	n.memory.writes = n.memory.writes.minus(n.memory.writes.within(iv).minus(keep))
}

// fill has the new holders of a strict collection fetch for themselves. Nobody waits, so it may end at any later time.
func (d *drive) fill() {
	w, iv, term := d.node.world, d.Interval(), d.CopyTerm()
	if !w.strict {
		return
	}
	for _, fill := range d.Fills() {
		to, source := w.node(fill.Node), w.node(fill.Sources[0])
		if to.status != running {
			continue
		}
		read := func() answer { return answer{writes: source.memory.writes.within(iv)} }
		w.send(to, source, "fill", read, func(a answer) {
			if a.err == nil && to.checkCopy(iv, term) == nil {
				to.memory.writes = to.memory.writes.plus(a.writes)
			}
		})
	}
}
