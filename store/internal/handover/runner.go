// Package handover moves intervals to the nodes that should hold them. Package rules decides each step; this package
// notices when a hand-over is due, and carries the steps over the network. It calls placement, peers, replica and
// repair. Package peers calls back [Upkeep.Unsettled], and repair [Upkeep.HandOverPending].
package handover

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/task"
)

var log = logging.Logger("transnet/store")

const (
	// maxAtOnce bounds the hand-overs that a node drives to move data.
	maxAtOnce = 16
	// maxQuickAtOnce is a separate bound on hand-overs with next to nothing to copy, since writes may wait for them.
	maxQuickAtOnce = 64
)

// A Runner drives hand-overs from this node.
type Runner struct {
	life         *task.Life
	ring         *peers.Ring
	clock        *clock.Clock
	caller       *peers.Caller
	replica      *replica.Replica
	profileTable *peers.ProfileTable
	detector     *detector
	outages      outages
	stopping     atomic.Bool
}

// NewRunner returns a runner that copies by way of the given replica.
// It replaces a holder that is likely to return only after repairAfter.
func NewRunner(
	life *task.Life, ring *peers.Ring, clk *clock.Clock, caller *peers.Caller, local *replica.Replica,
	profileTable *peers.ProfileTable, repairAfter time.Duration,
) *Runner {
	d := &detector{life: life, ring: ring, caller: caller, changed: local.Changed(), limit: repairAfter}
	d.homeCache = peers.NewHomeCache(life, ring, profileTable)
	d.nodes = recent.New[overlay.ID, *holderState](maxWatched)
	o := outages{recent.New[outageKey, outage](maxOutages)}
	return &Runner{life: life, ring: ring, clock: clk, caller: caller, replica: local, profileTable: profileTable, detector: d, outages: o}
}

// CheckOwner starts pinging an owner. A holder calls it when it gets the owner's requests, as the owner may be silent.
func (r *Runner) CheckOwner(id overlay.ID) { r.detector.check(id) }

type outcome struct {
	done       keyspace.Interval // the first part of the goal, which the attempt was narrowed to
	changed    bool              // false if the holders were already the best that can be had
	err        error
	slowRounds int
}

// run makes one attempt at a goal.
func (r *Runner) run(ctx context.Context, c *replica.Copy, goal rules.Goal, s setting) outcome {
	goal.Copies, goal.Available = c.Layout().Copies(), c.Available()
	place := outageKey{c.ID, c.HoldingAt(goal.From).Latest(), goal.From}
	if goal.Available && r.outages.At(place).hasLasted() {
		goal.Override = rules.Override{Majority: true, Alone: true, Loss: true}
		goal.Others = r.caller.Poll(ctx, s.around, c.ID, goal.Interval, false).Having
	}
	driver := rules.NewDriver(r.ring.Self, goal, c.Layout().Stamp)
	a := &attempt{runner: r, copy: c, driver: driver, setting: s}
	for driver.Step() != rules.StepDone {
		a.step(ctx)
	}
	next, err := driver.Result()
	if _, noMajority := errors.AsType[rules.NoMajorityError](err); noMajority && goal.Available {
		r.outages.note(place)
	}
	if replaced, ok := errors.AsType[rules.ReplacedError](err); ok {
		err = cmp.Or(c.LearnOutcome(c.HoldingAt(goal.From), replaced.Current), rules.ErrOvertaken)
	}
	if next != nil {
		log.Debugw("handed over", "node", r.ring.Self, "collection", c, "keys", driver.Interval(),
			"term", next.Term, "holders", nodeList(next.Holders), "missed", nodeList(next.Missed))
	}
	return outcome{done: driver.Interval(), changed: next != nil, err: err, slowRounds: a.slowRounds}
}

// Establish drives hand-overs until all of iv is with the nodes that should hold it.
func (r *Runner) Establish(ctx context.Context, c *replica.Copy, iv keyspace.Interval, override rules.Override) error {
	ctx, cancel := r.life.WithTimeout(ctx, peers.CallTimeout)
	defer cancel()
	segments, err := r.ring.Segments(ctx, c.Layout(), iv)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxQuickAtOnce)
	for _, s := range segments {
		group.Go(func() error { return r.establish(ctx, c, s, override) })
	}
	return group.Wait()
}

// establish gives a segment its holders. Unless the collection is new, it first polls the home's neighbours for data.
func (r *Runner) establish(ctx context.Context, c *replica.Copy, s peers.Segment, override rules.Override) error {
	around, err := r.profileTable.Around(ctx, s.Home)
	if err != nil {
		return err
	}
	var found peers.Poll
	if !override.Majority || override.Loss {
		found = r.caller.Poll(ctx, around.IDs(), c.ID, s.Interval, false)
	}
	wanted := around.Choose(intervalOf(c.Layout(), s, found.Having))
	return r.Reach(ctx, c, rules.Goal{Interval: s.Interval, Wanted: wanted, Others: found.Having, Override: override})
}

// Reach makes attempts until they have covered the whole goal.
func (r *Runner) Reach(ctx context.Context, c *replica.Copy, goal rules.Goal) error {
	const maxFailures = 4 // enough to outlast a collision with another driver
	failures := 0
	for more := true; more; {
		o := r.run(ctx, c, goal, setting{wanted: ctx, slowRounds: failures, around: goal.Others})
		if o.err == nil {
			goal.Interval, more = goal.Rest(o.done.To)
			continue
		}
		failures++
		if failures == maxFailures || wait.For(ctx, wait.Backoff(failures, 20*time.Millisecond, time.Second)) != nil {
			return o.err
		}
	}
	return nil
}

// A nodeList prints node IDs in their readable form in a log.
type nodeList []overlay.ID

func (l nodeList) String() string { return fmt.Sprint([]overlay.ID(l)) }

const (
	// longestOutage is how long the keys of an available collection wait for a majority before they go on without one.
	longestOutage = 30 * time.Second
	maxOutages    = 4096
)

// outages remembers since when this node's hand-overs of available collections have found no majority.
type outages struct{ recent.Map[outageKey, outage] }

// An outageKey names an interval as this node knows it, so that a new term ends its outage.
type outageKey struct {
	collection, term uint64
	from             string
}

type outage struct{ first, last time.Time }

// over reports whether the outage was last seen long ago. It is lenient, since a non-holder looks only when asked.
func (o outage) over() bool { return time.Since(o.last) > 2*longestOutage }

func (o outages) note(key outageKey) {
	span := o.At(key)
	if span.over() {
		span.first = time.Now()
	}
	o.Add(key, outage{span.first, time.Now()})
}

func (o outage) hasLasted() bool { return !o.over() && time.Since(o.first) >= longestOutage }
