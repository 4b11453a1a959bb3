package rules

import (
	"errors"
	"fmt"
	"slices"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
)

// The reasons for which a driver gives up by itself.
var (
	ErrOvertaken = errors.New("the assignments or the layout changed meanwhile")
	ErrSettling  = errors.New("the ring is still settling")
	ErrSlowDisk  = errors.New("the other holders go on without this one while its disk is slow")
)

// A NoMajorityError says that an interval has no majority among the nodes in reach.
type NoMajorityError struct {
	keyspace.Interval
	Lacking []overlay.ID
}

func (e NoMajorityError) Error() string { return fmt.Sprintf("no majority without %v", e.Lacking) }

// A ReplacedError says that other nodes serve the interval, and that the driver neither is nor should be a holder. The
// driver's node need only learn the current assignment, and not copy all that it has missed.
type ReplacedError struct{ Current assign.Holding }

func (e ReplacedError) Error() string { return fmt.Sprintf("%v have gone on", e.Current.Holders) }

// A Step is what a driver needs done next. The comment on each ends with the Driver method that takes its result.
type Step uint8

// The steps, in their order.
const (
	StepSurvey  Step = iota // send Prepare to the Recipients: Surveyed
	StepMeet                // check that the Recipients are in this ring: Met
	StepCopy                // carry out the Fills while the old holders serve: Copied
	StepFence               // send Prepare, now with a promise, to the Recipients: Fenced
	StepCatchUp             // carry out the Transfers: CaughtUp
	StepCommit              // send CommitFor to the Recipients: Committed
	StepRelease             // after giving up, send Release to the Recipients: Released
	StepDone
)

func (s Step) String() string {
	return [...]string{"survey", "meet", "copy", "fence", "catch-up", "commit", "release", "done"}[s]
}

// An Override replaces what the assignments say, for a new collection or an accepted loss.
type Override struct {
	Majority bool // the nodes in reach count as a majority
	Alone    bool // one copy is enough
	Loss     bool // if they are no real majority they begin a new history, since other copies may still turn up
}

// A Goal is what a hand-over is to achieve.
type Goal struct {
	keyspace.Interval
	Wanted []overlay.ID
	// Known are the holders, if any, on which the choice of Wanted was based. Others are more nodes to survey.
	Known, Others []overlay.ID
	// MostFill, if above 0, marks a goal that only evens out fill. No new holder may become fuller than this.
	MostFill float64
	Copies   int // how many holders the collection asks for
	// Available says that the collection merges its histories by version.
	Available bool
	// Cautious makes the driver check for a split ring, and give up if a participant is in another ring.
	Cautious bool
	// Failover only gets the present holders serving again, with the first wanted one as owner. It adds no holder.
	Failover bool
	// GivenUp are holders that lose their votes if they are absent, though no node replaces them.
	GivenUp  []overlay.ID
	Override Override
}

// Facts are what the driver's node knows at the end of a step.
type Facts struct {
	LayoutStamp uint64
	Clock       uint64 // the time, as in a version
	// The next term raises its Watermark and Expired to these. They are 0 unless the driver's records call for that.
	Watermark uint64
	Expired   int64
}

// A Driver is the state of one attempt at a hand-over. It may narrow the interval to a first part.
type Driver struct {
	self  overlay.ID
	goal  Goal
	stamp uint64 // the layout's stamp when the attempt began

	step       Step
	recipients []overlay.ID
	survey     survey
	verdict    assign.Verdict
	serving    bool         // whether the interval took writes at the survey
	holders    []overlay.ID // the holders chosen for the new term
	missed     []overlay.ID // the chosen holders that the term starts without
	promise    *assign.Promise
	next       *assign.Assignment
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

// Result returns the assignment that was committed, or nil if the holders were already the best that can be had.
func (d *Driver) Result() (*assign.Assignment, error) {
	if d.err != nil {
		return nil, d.err
	}
	return d.next, nil
}

// Prepare returns the message of a survey or a fence.
func (d *Driver) Prepare() Prepare {
	return Prepare{Interval: d.goal.Interval, Driver: d.self, Promise: d.promise, Overrides: d.goal.Override.Majority, MostFill: d.goal.MostFill}
}

// Renewal returns the message that renews the claim and the reserved room on a node while records are copied.
func (d *Driver) Renewal(id overlay.ID) Prepare {
	return Prepare{Interval: d.goal.Interval, Driver: d.self, Incoming: d.Incoming(id), MostFill: d.goal.MostFill, Copying: d.step == StepCopy}
}

// Release returns the message of a driver that has given up.
func (d *Driver) Release() Release {
	return Release{Interval: d.goal.Interval, Driver: d.self, Promise: d.promise}
}

// CommitFor returns the commit for one node.
func (d *Driver) CommitFor(id overlay.ID) Commit {
	// A former holder keeps its copy if it is wanted later, or while the new holders are too few. The driver may know too
	// few nodes, so only a leaving node takes the number of wanted holders for enough.
	enough := d.goal.Copies
	if d.survey.reports[id].Leaving {
		enough = len(d.goal.Wanted)
	}
	keep := slices.Contains(d.goal.Wanted, id) || len(d.holders) < enough
	return Commit{Holding: assign.Holding{Interval: d.goal.Interval, Assignment: d.next}, Keep: keep}
}

// Met takes the result of StepMeet: whether a recipient is in another ring, which is about to merge with this one.
func (d *Driver) Met(strangers bool, facts Facts) {
	if strangers {
		d.giveUp(ErrSettling)
		return
	}
	d.decide(facts)
}

func (d *Driver) noMajority() error {
	if len(d.verdict.Lacking) > 0 && !d.goal.Override.Majority {
		return NoMajorityError{d.goal.Interval, d.verdict.Lacking}
	}
	return nil
}

// decide ends the survey: it chooses the holders and goes on to copying, or gives up.
func (d *Driver) decide(facts Facts) {
	if err := d.noMajority(); err != nil {
		d.giveUp(err)
		return
	}
	d.serving = d.survey.assignments.Serving(d.goal.Interval)
	d.reviseGoal()
	if current, ok := d.replacement(); ok {
		d.giveUp(ReplacedError{current})
		return
	}
	if d.holders = d.chooseHolders(); len(d.holders) == 0 {
		d.giveUp(ErrSettling)
		return
	}
	d.missed = d.chooseMissed()
	if d.goal.MostFill > 0 && (!d.serving || !slices.Equal(d.active(), d.goal.Wanted)) {
		d.giveUp(nil)
		return
	}
	if d.alreadySays(d.nextAssignment(0, facts)) {
		d.giveUp(nil)
		return
	}
	d.enter(StepCopy, d.survey.present())
}

// reviseGoal keeps a driver that has missed a change of holders from undoing it. The driver may only take back its own
// place, as after a link was down: it still has nearly all the data, and would otherwise be sent other data.
func (d *Driver) reviseGoal() {
	g, v := &d.goal, &d.verdict
	if len(g.Known) == 0 || g.Failover || len(v.Lacking) > 0 || list.SameSet(g.Known, v.Last.Holders) {
		return
	}
	if takesBack := slices.Equal(list.Without(g.Wanted, v.Last.Holders...), []overlay.ID{d.self}); !takesBack || len(v.Rivals) > 0 {
		g.Wanted = v.Last.Holders
	}
}

// replacement returns the owner's holding, if the driver thinks it is a holder but is neither one nor wanted as one.
func (d *Driver) replacement() (current assign.Holding, ok bool) {
	last, assignments := &d.verdict.Last, d.survey.assignments
	needed := last.HeldBy(d.self) || !d.goal.Failover && slices.Contains(d.goal.Wanted, d.self)
	if !d.serving || needed || len(d.verdict.Rivals) > 0 {
		return current, false
	}
	_, mine := assignments[d.self].Assignments.At(d.goal.From)
	current.Interval, current.Assignment = assignments[last.Holders[0]].Assignments.At(d.goal.From)
	return current, mine.HeldBy(d.self) && mine.Latest() <= current.Term
}

// Copied takes the outcome of copying, and a new term that is above all that the participants have reported.
func (d *Driver) Copied(term uint64, err error) {
	if err != nil {
		d.giveUp(err)
		return
	}
	d.promise = &assign.Promise{Term: term, Holders: d.holders}
	d.enter(StepFence, d.survey.present())
}

// Fenced takes the replies to the promise. The assignments in them can no longer change, so this verdict is final.
func (d *Driver) Fenced(replies []Reply, facts Facts) {
	if err := d.survey.note(replies); err != nil {
		d.giveUp(err)
		return
	}
	judged, verdict := d.survey.assignments.Judge(d.goal.Interval)
	sameHolders := slices.Equal(verdict.Last.Holders, d.verdict.Last.Holders) && len(d.unasked()) == 0
	if judged != d.goal.Interval || !sameHolders || facts.LayoutStamp != d.stamp {
		d.giveUp(ErrOvertaken)
		return
	}
	d.verdict = verdict
	if err := d.noMajority(); err != nil {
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
	d.next = d.nextAssignment(d.promise.Term, facts)
	d.promise = nil // once a commit may have landed, only a later term can lift the fence

	// The owner starts writes, so the other holders go first. Former holders drop their copies, so they go last.
	others := slices.DeleteFunc(d.survey.present(), d.next.HeldBy)
	d.commits = [][]overlay.ID{d.active()[1:], d.holders[:1], others}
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

// Released ends the attempt. A failed release does no harm: claims expire, and a fenced holder drives a hand-over.
func (d *Driver) Released() { d.enter(StepDone, nil) }

func (d *Driver) giveUp(err error) {
	d.err = err
	d.enter(StepRelease, slices.Concat(d.survey.present(), d.survey.slow))
}

func (d *Driver) enter(step Step, recipients []overlay.ID) { d.step, d.recipients = step, recipients }

func (d *Driver) nextAssignment(term uint64, facts Facts) *assign.Assignment {
	v := &d.verdict
	next := v.Last.Pointer()
	next.Term, next.Holders, next.Missed, next.Alone, next.Awaited = term, d.holders, d.missed, d.alone(), nil
	upgrade, loss := len(v.Last.Awaited) > 0, len(v.Lacking) > 0 && d.goal.Override.Loss
	if upgrade || loss {
		next.History, next.Upgraded = max(facts.Clock, next.History+1), upgrade
	}
	if loss || len(d.sources()) > len(v.Sources) && len(v.Rivals) > 0 || upgrade {
		next.Revised = max(facts.Clock, next.Revised+1)
	}
	next.Watermark, next.Expired = max(next.Watermark, facts.Watermark), max(next.Expired, facts.Expired)
	return next
}
