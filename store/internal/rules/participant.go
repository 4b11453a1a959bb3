package rules

import (
	"errors"
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
)

// The reasons for which a participant turns a driver down.
var (
	ErrClaimed   = errors.New("another hand-over is under way")
	ErrStaleTerm = errors.New("the holders have changed")
	// ErrTooManyPromises refuses a promise that would push an earlier one off the node's list.
	ErrTooManyPromises = errors.New("too many hand-overs were left unfinished; run accept-loss")
)

// A Node is what a participant knows of itself when a message arrives.
type Node struct {
	ID  overlay.ID
	Now time.Time
	// VoidTerm is above every promise made before the node last started. The node commits none of those terms, since a
	// crash may have lost the records that it was sent for them.
	VoidTerm uint64
}

// A State is one node's part in the hand-overs of one collection. It never changes.
type State struct {
	Assignments assign.Map
	claims      claims
}

// A Change is a participant's next state, with what it must do to its disk, in this order.
type Change struct {
	State
	SaveAssignments bool
	Drop            bool // delete the records of the message's interval
}

// Prepare claims an interval for a driver and asks for the assignments there. With a promise it also fences.
type Prepare struct {
	keyspace.Interval
	Driver  overlay.ID
	Promise *assign.Promise
	// Incoming is how many bytes the driver is about to copy to the receiver, which keeps room for them.
	Incoming int64
	// MostFill, if it is above 0, is the share of its capacity up to which the receiver has room.
	MostFill float64
	// Overrides means that the driver goes by its Override, so earlier promises matter no more.
	Overrides bool
	// Copying means that the driver is in StepCopy, which may take long, so its claim yields to other steps' claims.
	Copying bool
}

// Release gives up a driver's claim, and its promise if there is one.
type Release struct {
	keyspace.Interval
	Driver  overlay.ID
	Promise *assign.Promise
}

// Commit ends a hand-over. A node that is not among the holders drops its copy, unless told to keep it.
type Commit struct {
	assign.Holding
	Keep bool
}

// Prepare claims the interval, records any promise, and returns the assignments to report once the promise is on disk.
// The change must be applied even with an error, since a driver whose term is stale keeps its claim.
func (s State) Prepare(n Node, p Prepare) (Change, assign.Map, error) {
	claimed, ok := s.claims.add(claim{p.Interval, p.Driver, p.Copying, n.Now.Add(ClaimLife)}, n.Now)
	if !ok {
		return Change{State: s}, assign.Map{}, ErrClaimed
	}
	s.claims = claimed
	if p.Promise == nil {
		return Change{State: s}, keyspace.Collect(s.Assignments.Within(p.Interval)), nil
	}

	// A request that comes twice is answered as it was the first time.
	before := s.Assignments.Update(p.Interval, func(m *assign.Assignment) *assign.Assignment { return m.Release(p.Promise.Term) })
	for _, m := range before.Within(p.Interval) {
		if p.Promise.Term <= max(m.Latest(), n.VoidTerm) {
			return Change{State: s}, assign.Map{}, ErrStaleTerm
		}
		if !p.Overrides && m != nil && len(m.Promises) >= assign.MaxPromises {
			return Change{State: s}, assign.Map{}, ErrTooManyPromises
		}
	}
	s.Assignments = before.Update(p.Interval, func(m *assign.Assignment) *assign.Assignment { return m.Promise(*p.Promise) })
	return Change{State: s, SaveAssignments: true}, keyspace.Collect(before.Within(p.Interval)), nil
}

// Release removes the claim and the promise of a driver that has given up. A holder that was fenced becomes suspect,
// since the driver may have brought it failed writes that other holders lack.
func (s State) Release(self overlay.ID, r Release) Change {
	s.claims = list.Drop(s.claims, func(c claim) bool { return c.Overlaps(r.Interval) && c.driver == r.Driver })
	if r.Promise == nil {
		return Change{State: s}
	}
	s.Assignments = s.Assignments.Update(r.Interval, func(m *assign.Assignment) *assign.Assignment {
		if m.Promised(r.Promise.Term) {
			m = m.Doubt(self)
		}
		return m.Release(r.Promise.Term)
	})
	return Change{State: s, SaveAssignments: true}
}

// Commit takes the new assignment, if its term is the latest that this node has promised.
func (s State) Commit(n Node, c Commit) (Change, error) {
	if _, m := s.Assignments.At(c.From); m != nil && m.Term == c.Term {
		return Change{State: s}, nil // the request came twice
	}
	for _, m := range s.Assignments.Within(c.Interval) {
		if m.Latest() != c.Term || c.Term <= n.VoidTerm {
			return Change{State: s}, ErrStaleTerm
		}
	}
	s.claims = list.Drop(s.claims, func(other claim) bool { return other.Overlaps(c.Interval) })
	s.Assignments = s.Assignments.Set(c.Interval, c.Assignment)
	return Change{State: s, SaveAssignments: true, Drop: !c.HeldBy(n.ID) && !c.Keep}, nil
}

// LearnOutcome replaces mine, the outdated assignment of a node that was left out of an interval without hearing of it,
// by a pointer to current, which the owner must have reported after mine was read. The records stay, as orphans.
func (s State) LearnOutcome(self overlay.ID, mine, current assign.Holding) Change {
	// The term that this node promised may be later than the owner's, and a holder of that term must not forget it.
	outdated := current.Term < mine.Latest()
	rival := mine.HeldBy(self) && (mine.History != current.History || len(mine.Awaited) > 0)
	if outdated || rival || current.HeldBy(self) {
		return Change{State: s}
	}
	s.Assignments = s.Assignments.Update(mine.Intersect(current.Interval), func(m *assign.Assignment) *assign.Assignment {
		if m != mine.Assignment {
			return m
		}
		return current.Pointer()
	})
	return Change{State: s, SaveAssignments: true}
}

// Restart makes a restarted node suspect wherever it holds, since as owner it may have writes that no other holder has.
func (s State) Restart(self overlay.ID) Change {
	s.Assignments = s.Assignments.Update(keyspace.Everything, func(m *assign.Assignment) *assign.Assignment { return m.Doubt(self) })
	return Change{State: s}
}

// Suspend stops an owner from serving h until a new term, when it cannot tell what the other holders have stored.
func (s State) Suspend(self overlay.ID, h assign.Holding) Change {
	s.Assignments = s.Assignments.Update(h.Interval, func(m *assign.Assignment) *assign.Assignment {
		if m == nil || m.Term != h.Term {
			return m
		}
		return m.Doubt(self)
	})
	return Change{State: s}
}

// LoseMajority notes on a holder that its hand-over found no majority, wherever its term is still one of terms.
func (s State) LoseMajority(self overlay.ID, terms []uint64, why NoMajorityError) Change {
	s.Assignments = s.Assignments.Update(why.Interval, func(m *assign.Assignment) *assign.Assignment {
		if !m.HeldBy(self) || !slices.Contains(terms, m.Term) {
			return m
		}
		next := m.Doubt(self)
		next.Lacking = why.Lacking
		return next
	})
	return Change{State: s}
}
