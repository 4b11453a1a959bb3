package replica

import (
	"errors"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/rules"
)

// changeAssignments applies a rule's decision about iv, and returns the rule's error. The change is durable after the
// next sync.
func (c *Copy) changeAssignments(iv keyspace.Interval, rule func(rules.State) (rules.Change, error)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.Err(); err != nil {
		return err
	}
	defer c.replica.changes.Add(1)
	change, refused := rule(*c.state.Load())
	if change.SaveAssignments {
		if err := c.saveAssignments(change.Assignments); err != nil {
			return err
		}
	}
	c.setState(&change.State)
	if change.Drop {
		return c.drop(iv)
	}
	return refused
}

func (c *Copy) saveAssignments(assignments assign.Map) error {
	encoded, err := (&storepb.Assignments{Assignments: assign.MapToProto(assignments), Current: true}).MarshalVT()
	if err != nil {
		return err
	}
	if err := c.keepDescriptor(); err != nil {
		return err
	}
	return c.replica.db.Save(disk.Assignments, c.ID, encoded)
}

// drop deletes the records of iv. It skips an empty iv, since any range deletion slows reads for a while.
func (c *Copy) drop(iv keyspace.Interval) error {
	held, err := c.table.Summary(iv)
	if err != nil || held.Count == 0 {
		return err
	}
	return c.table.Drop(iv)
}

// Prepare reports on an interval to a driver and, given a promise, stops writes there.
func (c *Copy) Prepare(p rules.Prepare) (*rules.Report, error) {
	r := c.replica
	incarnation, err := r.incarnation.term(r.db, r.clock)
	if err != nil {
		return nil, err
	}
	var assignments assign.Map
	err = c.changeAssignments(p.Interval, func(s rules.State) (change rules.Change, err error) {
		change, assignments, err = s.Prepare(r.participant(), p)
		if change.SaveAssignments {
			r.clock.Observe(p.Promise.Term)
		}
		return change, err
	})
	if err != nil {
		return nil, err
	}
	if p.Promise != nil {
		r.changed.Raise() // so that this node takes over if the driver dies
		if err := r.db.Sync(); err != nil {
			return nil, err
		}
	}
	held, err := c.table.Summary(p.Interval)
	if err != nil {
		return nil, err
	}
	room, err := r.Storage.keepRoom(c, p)
	if err != nil {
		return nil, err
	}
	return &rules.Report{
		Report: assign.Report{Assignments: assignments, Incarnation: incarnation},
		Digest: rules.Digest{Count: uint64(held.Count), Hash: held.Hash},
		Bytes:  held.Bytes,
		Room:   room,
	}, nil
}

// Release lifts the claim and the fence of a driver that has given up.
func (c *Copy) Release(release rules.Release) error {
	if release.Promise != nil {
		defer c.replica.changed.Raise() // a released holder is suspect, and needs a new term
	}
	return c.changeAssignments(release.Interval, func(s rules.State) (rules.Change, error) {
		return s.Release(c.replica.self, release), nil
	})
}

// Commit ends a hand-over on this node.
func (c *Copy) Commit(commit rules.Commit) error {
	r := c.replica
	err := c.changeAssignments(commit.Interval, func(s rules.State) (rules.Change, error) {
		return s.Commit(r.participant(), commit)
	})
	if errors.Is(err, rules.ErrStaleTerm) {
		return err
	}
	defer r.changed.Raise()
	if err != nil {
		return err
	}
	return r.db.Sync() // covers the assignment, and the records that were copied before it
}

// LearnOutcome applies rules.State.LearnOutcome.
func (c *Copy) LearnOutcome(mine, current assign.Holding) error {
	return c.changeAssignments(mine.Interval, func(s rules.State) (rules.Change, error) {
		return s.LearnOutcome(c.replica.self, mine, current), nil
	})
}

// Suspend applies rules.State.Suspend.
func (c *Copy) Suspend(h assign.Holding) {
	c.changeInMemory(func(s rules.State) rules.Change { return s.Suspend(c.replica.self, h) })
	c.replica.changed.Raise()
}

// LoseMajority applies rules.State.LoseMajority.
func (c *Copy) LoseMajority(terms []uint64, why rules.NoMajorityError) {
	c.changeInMemory(func(s rules.State) rules.Change { return s.LoseMajority(c.replica.self, terms, why) })
}

// changeInMemory applies a rule that saves nothing. It ignores the error, since only a dropped collection gives one.
func (c *Copy) changeInMemory(rule func(rules.State) rules.Change) {
	_ = c.changeAssignments(keyspace.Everything, func(s rules.State) (rules.Change, error) { return rule(s), nil })
}

func (r *Replica) participant() rules.Node {
	return rules.Node{ID: r.self, Now: time.Now(), VoidTerm: r.voidTerm}
}
