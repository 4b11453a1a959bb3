package member

import (
	"context"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// readyWait is how long a node waits for hand-overs before it reports ready. The old holders serve meanwhile.
	readyWait = 10 * time.Second
	// refillWait replaces readyWait while the node gets back copies that it has lost.
	refillWait = time.Hour
)

// Membership sees this node into the ring and out of it.
type Membership struct {
	life    *task.Life
	ring    *peers.Ring
	roster  *Roster
	replica *replica.Replica
}

// NewMembership returns the membership of the node that has the given replica.
func NewMembership(life *task.Life, ring *peers.Ring, roster *Roster, local *replica.Replica) *Membership {
	return &Membership{life: life, ring: ring, roster: roster, replica: local}
}

// WaitReady returns when the hand-overs round this node have ended, or have been given a fair time.
// refilling reports whether the node has lost its copies, which are then worth a longer wait.
func (m *Membership) WaitReady(ctx context.Context, refilling func() bool) error {
	start := time.Now()
	for attempt := 0; ; attempt++ {
		limit := readyWait
		if refilling() {
			limit = refillWait
		}
		waited := time.Since(start)
		if waited >= limit || m.ready(ctx, waited >= readyWait) {
			return nil
		}
		if err := m.life.Sleep(ctx, wait.Backoff(attempt, 10*time.Millisecond, 500*time.Millisecond)); err != nil {
			return err
		}
	}
}

// ready reports whether this node, its adjacent nodes and the other holders have no backlog, and all list this node.
// Once overdue, it ignores what no hand-over will mend: silent neighbours and intervals without a majority.
func (m *Membership) ready(ctx context.Context, overdue bool) bool {
	view := m.ring.View()
	if !view.Member {
		return view.Joined || overdue
	}
	own, _ := m.roster.Status(ctx, m.ring.Self)
	if own.GetBacklog() > 0 || own.GetIncomplete() > 0 && !overdue {
		return false
	}
	adjacent := peers.IDs(slices.Concat(view.Successors[:min(len(view.Successors), 1)], view.Predecessors[:min(len(view.Predecessors), 1)]))
	answers := task.InParallel(list.Union(adjacent, list.Keep(m.replica.OtherHolders(), m.ring.Listed)), func(id overlay.ID) bool {
		status, err := m.roster.Status(ctx, id)
		if err != nil {
			return overdue
		}
		listed := assign.IDsFromProto(slices.Concat(status.Successors, status.Predecessors))
		return status.Backlog == 0 && slices.Contains(listed, m.ring.Self)
	})
	return !slices.Contains(answers, false)
}
