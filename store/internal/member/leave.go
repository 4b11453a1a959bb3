package member

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// A leave may take leaveWait, plus the time that the node's data needs at slowestLink bytes a second.
	leaveWait   = time.Minute
	slowestLink = 64 << 10
	// takerCheck is how often a leaving node makes sure that there is still a member to take its data.
	takerCheck = 500 * time.Millisecond
)

var errNoTaker = errors.New("no other node answers that stays in the ring and has room")

// Leave takes the node out of the ring, and returns once other nodes have all its data.
// If they cannot be given it, the node joins again and keeps it.
func (m *Membership) Leave(ctx context.Context) error {
	view := m.ring.View()
	held, err := m.roster.Status(ctx, m.ring.Self)
	if err != nil {
		return err
	}
	if held.Fault != "" {
		return fmt.Errorf("%w: the node cannot hand over what it cannot read: %s", storeerr.ErrUnavailable, held.Fault)
	}
	if alone := !view.Joined || view.Member && len(view.Successors) == 0; alone {
		if held.Records == 0 {
			return nil
		}
		return fmt.Errorf("%w: there is no other node to take this one's %d records; stopping it keeps them on its disk",
			storeerr.ErrUnavailable, held.Records)
	}
	if holdsAnything(held) && !m.hasTaker(ctx) {
		return stays(held, cmp.Or(ctx.Err(), errNoTaker))
	}

	m.ring.SetMember(false)
	if err := m.awaitHandOver(ctx, held); err != nil {
		m.replica.DisputeAll()
		m.ring.SetMember(view.Member)
		return err
	}
	if m.life.Enter() {
		defer m.life.Exit()
		m.replica.Storage.Compact(ctx)
	}
	return nil
}

func holdsAnything(status *storepb.Status) bool { return status.Intervals > 0 || status.Bytes > 0 }

func stays(held *storepb.Status, cause error) error {
	return fmt.Errorf("%w: %d intervals were not handed over, so the node stays in the ring: %w",
		storeerr.ErrUnavailable, held.Intervals, cause)
}

func (m *Membership) awaitHandOver(ctx context.Context, held *storepb.Status) error {
	ctx, cancel := context.WithTimeout(ctx, leaveWait+time.Duration(held.Bytes/slowestLink)*time.Second)
	defer cancel()
	checked := time.Now()
	for attempt := 0; holdsAnything(held); attempt++ {
		if time.Since(checked) >= takerCheck {
			if !m.hasTaker(ctx) {
				return stays(held, cmp.Or(ctx.Err(), errNoTaker))
			}
			checked = time.Now()
		}
		if err := m.life.Sleep(ctx, wait.Backoff(attempt, 10*time.Millisecond, 200*time.Millisecond)); err != nil {
			return stays(held, err)
		}
		now, err := m.roster.Status(ctx, m.ring.Self)
		if err != nil {
			return stays(held, err)
		}
		if now.Fault != "" {
			return stays(held, errors.New(now.Fault))
		}
		held = now
	}
	return nil
}

// hasTaker reports whether any neighbour could take data. It asks the nearest first.
func (m *Membership) hasTaker(ctx context.Context) bool {
	takesData := func(id overlay.ID) bool {
		d, err := m.roster.describe(ctx, id, &storepb.Describe{})
		return err == nil && !d.Leaving && !d.Status.Full
	}
	for batch := range slices.Chunk(peers.IDs(m.ring.View().Successors), assign.Copies) {
		if len(task.Where(batch, takesData)) > 0 {
			return true
		}
	}
	return false
}
