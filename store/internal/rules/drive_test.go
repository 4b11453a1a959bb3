package rules_test

import (
	"cmp"
	"errors"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/rules"
)

// A drive stands in for package handover: it turns a driver's steps into calls.
type drive struct {
	node *node
	*rules.Driver
}

func (n *node) drive(goal rules.Goal) *drive {
	goal.Strict = n.world.strict
	d := &drive{n, rules.NewDriver(n.id, goal, 0)}
	n.driving = d
	d.next()
	return d
}

func (d *drive) facts() rules.Facts {
	n := d.node
	return rules.Facts{Successors: n.ring(int(n.id[0] - 'a'))[1:], RingCalm: true}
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
		d.pool(func(err error) { d.Copied(n.nextTerm(), err) })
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
		n.outvote(err)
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
			if errors.Is(a.err, errSilent) && d.MayBeAbsent(id) && !n.lists(id) {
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
	read := func() answer { return answer{writes: peer.memory.writes.within(iv)} }
	n.world.send(n, peer, "pull", read, func(a answer) {
		if err := cmp.Or(a.err, n.checkCopy(iv, term)); err != nil {
			done(err)
			return
		}
		if pulls[0].Trim {
			n.trim(iv, a.writes)
		}
		n.memory.writes = n.memory.writes.plus(a.writes)
		d.pull(pulls[1:], pushes, done)
	})
}

func (d *drive) push(pushes []rules.Transfer, done func(error)) {
	var ids []overlay.ID
	for _, t := range pushes {
		ids = append(ids, t.Peer)
	}
	iv, term := d.Interval(), d.CopyTerm()
	mine := d.node.memory.writes.within(iv)
	d.node.callAll(ids, "push", func(to *node) error {
		if err := to.checkCopy(iv, term); err != nil {
			return err
		}
		t := pushes[slices.Index(ids, to.id)]
		if t.Trim {
			to.trim(iv, mine)
		}
		if !t.OnlyTrim {
			to.merge(mine)
		}
		return nil
	}, done)
}
