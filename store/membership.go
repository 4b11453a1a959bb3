package store

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/mark"
)

const (
	// readyWait is how long a node holds back its readiness for hand-overs. The old holders serve meanwhile.
	readyWait = 10 * time.Second
	// A leave may take leaveWait, and as long again as the node's data needs at slowestLink bytes a second.
	leaveWait   = time.Minute
	slowestLink = 64 << 10
)

// WaitReady returns when the hand-overs round this node have ended, or have been given a fair time.
func (s *Store) WaitReady(ctx context.Context) error {
	for attempt, start := 0, time.Now(); time.Since(start) < readyWait && !s.settled(ctx); attempt++ {
		if err := s.sleep(ctx, backoff(attempt, 10*time.Millisecond, 500*time.Millisecond)); err != nil {
			return err
		}
	}
	return nil
}

// settled reports whether this node, and those that it shares intervals with, know of it and have nothing to hand over.
func (s *Store) settled(ctx context.Context) bool {
	view := s.ring.View()
	if !view.Member {
		return view.Joined
	}
	if status := s.Status(); status.Backlog+status.Incomplete > 0 {
		return false
	}
	near := slices.Concat(view.Predecessors[:min(len(view.Predecessors), Copies-1)], view.Successors[:min(len(view.Successors), Copies)])
	return !slices.Contains(inParallel(near, func(p overlay.Peer) bool {
		resp, err := s.describe(ctx, p.ID, &storepb.Describe{})
		if err != nil {
			return false
		}
		listed := mark.IDsFromProto(slices.Concat(resp.Status.Successors, resp.Status.Predecessors))
		return resp.Status.Backlog == 0 && slices.Contains(listed, s.self)
	}), false)
}

// Leave takes the node out of the ring, and returns once other nodes have all its data.
// If they cannot be given it, the node joins again and keeps it.
func (s *Store) Leave(ctx context.Context) error {
	view := s.ring.View()
	held, err := s.describe(ctx, s.self, &storepb.Describe{})
	if err != nil {
		return err
	}
	if view.Member && len(view.Successors) == 0 || !view.Joined {
		if records := held.Status.Records; records > 0 {
			return fmt.Errorf("%w: there is no other node to take this one's %d records; stopping it keeps them on its disk", ErrUnavailable, records)
		}
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, leaveWait+time.Duration(held.Status.Bytes/slowestLink)*time.Second)
	defer cancel()
	s.ring.SetMember(false)
	for attempt := 0; held.Status.Intervals > 0 || held.Status.Bytes > 0; attempt++ {
		left := held.Status.Intervals
		if err = s.sleep(ctx, backoff(attempt, 10*time.Millisecond, 200*time.Millisecond)); err == nil {
			held, err = s.describe(ctx, s.self, &storepb.Describe{})
		}
		if err != nil {
			s.doubtMarks(false)
			s.ring.SetMember(view.Member)
			return fmt.Errorf("%w: %d intervals were not handed over, so the node stays in the ring: %w", ErrUnavailable, left, err)
		}
	}
	return nil
}
