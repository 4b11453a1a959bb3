package rules_test

import (
	"errors"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/rules"
)

// A drive stands in for package handover: it turns a driver's steps into calls.
type drive struct {
	node *node
	*rules.Driver
	commitsBefore int
}

func (n *node) drive(goal rules.Goal) *drive {
	goal.Copies = n.world.copies
	d := &drive{n, rules.NewDriver(n.id, goal, 0), n.world.commits}
	n.driving = d
	d.next()
	return d
}

func (d *drive) facts() rules.Facts {
	n, next := d.node, uint64(d.node.world.written+1)
	if n.tombstones(d.Interval(), next).none() || n.world.recovering {
		return rules.Facts{}
	}
	return rules.Facts{Watermark: next}
}

// next starts the driver's step, whose last answer starts the one after.
func (d *drive) next() {
	n := d.node
	if d.Step() != rules.StepDone {
		n.world.logf("%s: %v %v", n, d.Step(), names(d.Recipients()))
	}
	switch d.Step() {
	case rules.StepSurvey:
		d.prepareAll(d.Surveyed)
	case rules.StepMeet:
		d.Met(slices.ContainsFunc(d.Recipients(), func(id overlay.ID) bool { return !n.lists(id) }), d.facts())
		d.next()
	case rules.StepCopy:
		d.fill()
		d.Copied(n.nextTerm(), nil)
		d.next()
	case rules.StepFence:
		d.prepareAll(d.Fenced)
	case rules.StepCatchUp:
		d.pool(func(err error) { d.CaughtUp(err, d.facts()) })
	case rules.StepCommit:
		commit := func(to *node) error { return to.commit(d.CommitFor(to.id)) }
		n.callAll(d.Recipients(), "commit", commit, d.then(d.Committed))
	case rules.StepRelease:
		message := d.Release()
		release := func(to *node) error {
			to.memory.State = to.memory.Release(to.id, message).State
			return nil
		}
		n.callAll(d.Recipients(), "release", release, d.then(func(error) { d.Released() }))
	case rules.StepDone:
		d.end()
	}
}

func (d *drive) then(report func(error)) func(error) {
	return func(err error) {
		report(err)
		d.next()
	}
}

func (d *drive) end() {
	n := d.node
	n.driving = nil
	switch next, err := d.Result(); {
	case err != nil:
		n.world.logf("%s gives up: %s", n, describe(err))
		d.heed(err)
	case next == nil:
		n.world.logf("%s finds nothing to change", n)
	default:
		n.world.logf("%s has handed over in term %d", n, next.Term)
	}
}

func (d *drive) prepareAll(report func([]rules.Reply, rules.Facts)) {
	n, message, ids := d.node, d.Prepare(), d.Recipients()
	var replies []rules.Reply
	for _, id := range ids {
		to := n.world.node(id)
		serve := func() answer {
			report, err := to.prepare(message)
			return answer{err: err, report: report, clock: to.clock}
		}
		n.world.send(n, to, d.Step().String(), serve, func(a answer) {
			n.clock = max(n.clock, a.clock)
			reply := rules.Reply{From: id, Report: a.report, Err: a.err}
			if errors.Is(a.err, errSilent) && !d.Answered(id) {
				reply.Err = nil
			}
			replies = append(replies, reply)
			if len(replies) == len(ids) {
				report(replies, d.facts())
				d.next()
			}
		})
	}
}

func (d *drive) pool(report func(error)) {
	pulls, pushes := d.Transfers()
	d.pull(pulls, pushes, d.then(report))
}

// pull takes the first of pulls, and then goes on. What it brings is not synced.
func (d *drive) pull(pulls, pushes []rules.Transfer, done func(error)) {
	n, iv := d.node, d.Interval()
	if len(pulls) == 0 {
		d.push(pushes, done)
		return
	}
	peer, term := n.world.node(pulls[0].Peer), d.CopyTerm()
	read := func() answer {
		return answer{writes: peer.memory.writes.within(iv), err: staleUnless(peer.memory.FencedFor(iv, term))}
	}
	n.world.send(n, peer, "pull", read, func(a answer) {
		if a.err == nil {
			a.err = n.takeCopy(iv, term, a.writes, pulls[0].Exact)
		}
		if a.err != nil {
			done(a.err)
			return
		}
		d.pull(pulls[1:], pushes, done)
	})
}

func (d *drive) push(pushes []rules.Transfer, done func(error)) {
	var ids []overlay.ID
	for _, t := range pushes {
		if !t.OnlyHeld {
			ids = append(ids, t.Peer)
		}
	}
	iv, term := d.Interval(), d.CopyTerm()
	mine := d.node.memory.writes.within(iv)
	d.node.callAll(ids, "push", func(to *node) error {
		defer to.sync()
		return to.takeCopy(iv, term, mine, pushes[0].Exact)
	}, done)
}

// takeCopy adds another node's writes to this one's or, if exact, puts them in their place. That is not synced.
func (n *node) takeCopy(iv keyspace.Interval, term uint64, theirs writes, exact bool) error {
	takes, mine := n.memory.TakesCopy, n.memory.writes
	if exact {
		takes, mine = n.memory.TakesExactCopy, mine.minus(mine.within(iv))
	}
	if !takes(n.id, iv, term) {
		return rules.ErrStaleTerm
	}
	n.memory.writes = mine.plus(theirs)
	return nil
}

// fill has holders fetch for themselves. Nobody waits, so it may end at any later time.
func (d *drive) fill() {
	w, iv, term := d.node.world, d.Interval(), d.CopyTerm()
	for _, fill := range d.Fills() {
		to, source := w.node(fill.Node), w.node(fill.Sources[0])
		if to.status != running {
			continue
		}
		read := func() answer { return answer{writes: source.memory.writes.within(iv)} }
		w.send(to, source, "fill", read, func(a answer) { _ = to.takeCopy(iv, term, a.writes, false) })
	}
}

// heed notes why a hand-over was given up, where that concerns the driver's own assignments.
func (d *drive) heed(err error) {
	n := d.node
	if replaced, ok := errors.AsType[rules.ReplacedError](err); ok {
		var mine assign.Holding
		mine.Interval, mine.Assignment = n.memory.Assignments.At(d.Interval().From)
		n.memory.State = n.memory.LearnOutcome(n.id, mine, replaced.Current).State
	}
	if why, ok := errors.AsType[rules.NoMajorityError](err); ok {
		// Reports from either side of a rival's commit may look like a loss, until the next survey.
		undisturbed := !n.world.diskReplaced && n.world.commits == d.commitsBefore
		if undisturbed && slices.Contains(why.Lacking, assign.LostDisk) && d.Answered(n.id) && n.assignmentAt(why.From).HeldBy(n.id) {
			n.world.violate("false loss: %s lacks a lost disk, though none was replaced", n)
		}
		var terms []uint64
		for _, m := range n.memory.Assignments.All() {
			terms = append(terms, m.Term)
		}
		n.memory.State = n.memory.LoseMajority(n.id, terms, why).State
	}
}
