package rules

import (
	"errors"
	"maps"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
)

// The reasons for which a driver gives up by itself.
var (
	ErrOvertaken = errors.New("the marks or the layout changed meanwhile")
	ErrSettling  = errors.New("the ring is still settling")
)

// A Step is what a driver needs done next. Each names the method that takes its result.
type Step uint8

// The steps, in their order.
const (
	StepSurvey  Step = iota // send Prepare to the Recipients: Surveyed
	StepMeet                // check that the Recipients are in this ring: Met
	StepCopy                // pool the records while the old holders serve: Copied
	StepFence               // send Prepare, now with a promise, to the Recipients: Fenced
	StepCatchUp             // pool the records again: CaughtUp
	StepCommit              // send CommitFor to the Recipients: Committed
	StepRelease             // after giving up, send Release to the Recipients: Released
	StepDone
)

func (s Step) String() string {
	return [...]string{"survey", "meet", "copy", "fence", "catch-up", "commit", "release", "done"}[s]
}

// An Override replaces what the marks say, for a new collection or an accepted loss.
type Override struct {
	Complete bool // with whatever is there
	Alone    bool // one copy is enough
	Loss     bool // other copies may still turn up
}

// A Goal is what a hand-over is to achieve.
type Goal struct {
	keyspace.Interval
	Wanted []overlay.ID
	// Cautious makes the driver wait for a ring that looks split, or for nodes that may be starting up.
	Cautious bool
	// Regroup only has those of the holders that are present take writes again.
	// It evens them out as any hand-over does, but adds no holder, and drops and purges nothing.
	Regroup  bool
	Override Override
	Strict   bool // the collection is
}

// Facts are what the driver's node knows at the end of a step.
type Facts struct {
	LayoutStamp  uint64
	Successors   []overlay.ID
	RingCalm     bool   // the ring has not changed lately
	Clock        uint64 // the time, as in a version
	PurgeHorizon uint64
}

// A Driver is the state of one attempt at a hand-over. It may narrow the interval to a first part.
type Driver struct {
	self  overlay.ID
	goal  Goal
	stamp uint64 // of the layout at the start

	step       Step
	recipients []overlay.ID
	survey     survey
	verdict    mark.Verdict
	current    []overlay.ID // the holders that the survey found
	serving    bool         // whether they took writes
	holders    []overlay.ID // those chosen
	promise    *mark.Promise
	next       *mark.Mark
	commits    [][]overlay.ID // the groups that have yet to be sent the commit
	err        error
}

// NewDriver starts a hand-over that the given node drives.
func NewDriver(self overlay.ID, goal Goal, layoutStamp uint64) *Driver {
	d := &Driver{self: self, goal: goal, stamp: layoutStamp, survey: newSurvey()}
	d.ask(d.unasked())
	return d
}

// Step returns what is to be done next.
func (d *Driver) Step() Step { return d.step }

// Recipients returns the nodes that the step concerns. For copying they are all the participants.
func (d *Driver) Recipients() []overlay.ID { return d.recipients }

// Interval returns the keys that are being handed over.
func (d *Driver) Interval() keyspace.Interval { return d.goal.Interval }

// Result returns the mark that was committed, or nil if the holders were already the best that can be had.
func (d *Driver) Result() (*mark.Mark, error) {
	if d.err != nil {
		return nil, d.err
	}
	return d.next, nil
}

// Prepare returns the message of a survey or a fence.
func (d *Driver) Prepare() Prepare {
	p := Prepare{Interval: d.goal.Interval, Driver: d.self, Promise: d.promise}
	if d.promise != nil {
		p.Absent, p.Overrides = d.survey.absent, d.goal.Override.Complete
	}
	return p
}

// Renewal returns the message that keeps a node's claim, and its room for what is to come, while records are copied.
func (d *Driver) Renewal(id overlay.ID) Prepare {
	return Prepare{Interval: d.goal.Interval, Driver: d.self, Incoming: d.Incoming(id)}
}

// Release returns the message of a driver that has given up.
func (d *Driver) Release() Release {
	return Release{Interval: d.goal.Interval, Driver: d.self, Promise: d.promise}
}

// CommitFor returns the commit for one node.
func (d *Driver) CommitFor(id overlay.ID) Commit {
	// A node that is wanted later, or that has a copy to spare while the holders are short of one, keeps it.
	// The driver's ring may be too small, so only a node that is leaving goes by how many are wanted.
	enough := mark.Copies
	if d.survey.reports[id].Leaving {
		enough = len(d.goal.Wanted)
	}
	keep := d.goal.Regroup || slices.Contains(d.goal.Wanted, id) || len(d.holders) < enough
	return Commit{Holding: mark.Holding{Interval: d.goal.Interval, Mark: d.next}, Keep: keep}
}

// Met takes whether any of the nodes turned out to be in another ring, which is then about to merge with this one.
func (d *Driver) Met(strangers bool, facts Facts) {
	if strangers {
		d.giveUp(ErrSettling)
		return
	}
	d.decide(facts)
}

// decide ends the survey.
func (d *Driver) decide(facts Facts) {
	if err := d.outvoted(); err != nil {
		d.giveUp(err)
		return
	}
	d.goal.Interval = d.survey.firstPart(d.goal)
	d.current, d.serving = d.survey.currentHolders(d.goal.Interval)
	if d.goal.Strict && d.verdict.Complete {
		d.current = d.verdict.Voters // which are a majority, even if a commit has reached only one of them
	}
	d.holders = d.survey.chooseHolders(d.goal, d.current, d.serving)
	switch {
	case d.survey.alreadySays(d.goal.Interval, d.nextMark(0, facts)):
		d.giveUp(nil)
	case d.goal.Cautious && len(d.verdict.Awaited) > 0:
		d.giveUp(ErrSettling)
	default:
		d.enter(StepCopy, d.survey.present())
	}
}

// Copied takes the outcome of copying, and a new term that is above all that the participants have reported.
func (d *Driver) Copied(term uint64, err error) {
	if err != nil {
		d.giveUp(err)
		return
	}
	d.promise = &mark.Promise{Term: term, Holders: d.holders}
	d.enter(StepFence, d.survey.present())
}

// Fenced takes the replies to the promise. Their marks can no longer change, so their verdict is the one that counts.
func (d *Driver) Fenced(replies []Reply, facts Facts) {
	if err := d.survey.note(replies); err != nil {
		d.giveUp(err)
		return
	}
	judged, verdict := d.judge()
	sameInterval := judged == d.goal.Interval
	samePurges := maps.Equal(verdict.Horizons, d.verdict.Horizons)
	sameNodes := len(d.unasked()) == 0
	if !sameInterval || !samePurges || !sameNodes || facts.LayoutStamp != d.stamp {
		d.giveUp(ErrOvertaken)
		return
	}
	d.verdict = verdict
	if err := d.outvoted(); err != nil {
		d.giveUp(err)
		return
	}
	d.enter(StepCatchUp, d.survey.present())
}

// CaughtUp takes the outcome of copying behind the fence.
func (d *Driver) CaughtUp(err error, facts Facts) {
	if err != nil {
		d.giveUp(err)
		return
	}
	d.next = d.nextMark(d.promise.Term, facts)
	d.promise = nil // once a commit may have landed, only a later term can lift the fence

	// The owner starts writes, so its fellows go first. Nobody drops a copy before all three have theirs.
	others := slices.DeleteFunc(d.survey.present(), d.next.HeldBy)
	d.commits = [][]overlay.ID{d.holders[1:], d.holders[:1], others}
	d.Committed(nil)
}

// Committed takes the outcome of one group's commits.
func (d *Driver) Committed(err error) {
	if err != nil {
		d.giveUp(err)
		return
	}
	d.commits = slices.DeleteFunc(d.commits, func(group []overlay.ID) bool { return len(group) == 0 })
	if len(d.commits) == 0 {
		d.enter(StepDone, nil)
		return
	}
	d.enter(StepCommit, d.commits[0])
	d.commits = d.commits[1:]
}

// Released needs no outcome: claims expire, and a holder that stays fenced drives a hand-over itself.
func (d *Driver) Released() { d.enter(StepDone, nil) }

func (d *Driver) giveUp(err error) {
	d.err = err
	d.enter(StepRelease, d.survey.present())
}

func (d *Driver) enter(step Step, recipients []overlay.ID) { d.step, d.recipients = step, recipients }

// nextMark returns what the holders will keep.
func (d *Driver) nextMark(term uint64, facts Facts) *mark.Mark {
	v, override := d.verdict, d.goal.Override
	next := &mark.Mark{Term: term, Holders: d.holders, LossAccepted: v.LossAccepted}
	if v.Complete || override.Complete {
		next.Basis = max(term, 1)
	} else {
		next.Basis, next.Awaited, next.AwaitedSince = v.Basis, v.Awaited, v.AwaitedSince
	}
	if override.Loss && !v.Complete {
		next.LossAccepted = max(facts.Clock, v.LossAccepted+1)
	}
	for _, horizon := range v.Horizons {
		next.Horizon = max(next.Horizon, horizon)
	}
	if len(d.survey.absent) == 0 && !d.goal.Regroup && next.MayPurge(facts.PurgeHorizon) {
		next.Horizon = facts.PurgeHorizon
	}
	next.Alone = len(d.holders) == 1 && len(d.goal.Wanted) == 1 && (v.Alone || override.Alone)
	next.Absence = d.survey.absenceAfter(d.holders, d.goal.From, facts.Clock)
	return next
}
