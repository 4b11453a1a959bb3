package member

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// readyWait is how long a node holds back its readiness for hand-overs. The old holders serve meanwhile.
	readyWait = 10 * time.Second
	// A leave may take leaveWait, and as long again as the node's data needs at slowestLink bytes a second.
	leaveWait   = time.Minute
	slowestLink = 64 << 10
)

// Membership sees this node into the ring and out of it.
type Membership struct {
	life    *task.Life
	ring    *peers.Ring
	roll    *Roll
	replica *replica.Replica
}

// NewMembership returns the membership of the node that has the given replica.
func NewMembership(life *task.Life, ring *peers.Ring, roll *Roll, local *replica.Replica) *Membership {
	return &Membership{life: life, ring: ring, roll: roll, replica: local}
}

// WaitReady returns when the hand-overs round this node have ended, or have been given a fair time.
func (m *Membership) WaitReady(ctx context.Context) error {
	start := time.Now()
	for attempt := 0; time.Since(start) < readyWait && !m.ready(ctx); attempt++ {
		if err := m.life.Sleep(ctx, wait.Backoff(attempt, 10*time.Millisecond, 500*time.Millisecond)); err != nil {
			return err
		}
	}
	return nil
}

// ready reports whether this node, and those that it shares intervals with, know of it and have nothing to hand over.
func (m *Membership) ready(ctx context.Context) bool {
	view := m.ring.View()
	if !view.Member {
		return view.Joined
	}
	if own, _ := m.roll.Status(ctx, m.ring.Self); own.GetBacklog()+own.GetIncomplete() > 0 {
		return false
	}
	before := view.Predecessors[:min(len(view.Predecessors), mark.Copies-1)]
	after := view.Successors[:min(len(view.Successors), mark.Copies)]
	answers := task.InParallel(slices.Concat(before, after), func(p overlay.Peer) bool {
		status, err := m.roll.Status(ctx, p.ID)
		if err != nil {
			return false
		}
		listed := mark.IDsFromProto(slices.Concat(status.Successors, status.Predecessors))
		return status.Backlog == 0 && slices.Contains(listed, m.ring.Self)
	})
	return !slices.Contains(answers, false)
}

// Leave takes the node out of the ring, and returns once other nodes have all its data.
// If they cannot be given it, the node joins again and keeps it.
func (m *Membership) Leave(ctx context.Context) error {
	view := m.ring.View()
	held, err := m.roll.Status(ctx, m.ring.Self)
	if err != nil {
		return err
	}
	if alone := !view.Joined || view.Member && len(view.Successors) == 0; alone {
		if held.Records == 0 {
			return nil
		}
		return fmt.Errorf("%w: there is no other node to take this one's %d records; stopping it keeps them on its disk",
			storeerr.ErrUnavailable, held.Records)
	}

	ctx, cancel := context.WithTimeout(ctx, leaveWait+time.Duration(held.Bytes/slowestLink)*time.Second)
	defer cancel()
	m.ring.SetMember(false)
	for attempt := 0; held.Intervals > 0 || held.Bytes > 0; attempt++ {
		left := held.Intervals
		err := m.life.Sleep(ctx, wait.Backoff(attempt, 10*time.Millisecond, 200*time.Millisecond))
		if err == nil {
			held, err = m.roll.Status(ctx, m.ring.Self)
		}
		if err != nil {
			m.replica.Doubt()
			m.ring.SetMember(view.Member)
			return fmt.Errorf("%w: %d intervals were not handed over, so the node stays in the ring: %w",
				storeerr.ErrUnavailable, left, err)
		}
	}
	return nil
}
