package wanbench

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/wait"
)

// A survey is the status of several nodes. Taking one puts nothing on the links.
type survey []status

func takeSurvey(ctx context.Context, nodes []*node) (survey, error) {
	var all survey
	for _, n := range nodes {
		s, err := n.status(ctx)
		if err != nil {
			return nil, err
		}
		all = append(all, s)
	}
	return all, nil
}

func (all survey) repairedBytes() (sum int64) {
	for _, s := range all {
		sum += s.RepairedBytes
	}
	return sum
}

// checkIdle fails unless the nodes form one ring and have nothing to copy.
func (all survey) checkIdle() error {
	for _, s := range all {
		follows := slices.ContainsFunc(all, func(other status) bool { return other.Successor == s.PeerID })
		if !follows || !s.Ready || !s.Member || s.Backlog > 0 || s.ShortOfCopies > 0 {
			return fmt.Errorf("a node is not idle in the ring: %+v", s)
		}
	}
	return nil
}

// settle waits until the nodes have been idle, and repaired nothing, for the whole of a quiet time.
// It returns when that time began, or when it gave up.
func settle(ctx context.Context, nodes []*node, quiet time.Duration) (time.Time, error) {
	var repaired int64
	var lastActivity error
	quietSince := time.Now()
	for time.Since(quietSince) < quiet {
		if wait.For(ctx, pollInterval) != nil {
			return time.Now(), fmt.Errorf("%w; last seen: %w", ctx.Err(), lastActivity)
		}
		all, err := takeSurvey(ctx, nodes)
		if err == nil {
			err = all.checkIdle()
		}
		if err == nil && all.repairedBytes() != repaired {
			repaired = all.repairedBytes()
			err = fmt.Errorf("the bytes repaired rose to %d", repaired)
		}
		if err != nil {
			lastActivity = err
			quietSince = time.Now()
		}
	}
	return quietSince, nil
}

// mustSettle is for the set-up, without which there is nothing to measure.
func (l *lab) mustSettle(nodes []*node, quiet time.Duration) {
	l.b.Helper()
	noError(l.b, l.within(setUpLimit, func(ctx context.Context) error {
		_, err := settle(ctx, nodes, quiet)
		return err
	}))
}

// awaitQuiet returns when all five nodes went quiet, or when it gave up.
func (l *lab) awaitQuiet(quiet, limit time.Duration) (since time.Time) {
	l.b.Helper()
	l.measure("settling", limit, func(ctx context.Context) (err error) {
		since, err = settle(ctx, l.nodes, quiet)
		return err
	})
	return since
}

func (l *lab) mustSurvey(nodes []*node) (all survey) {
	l.b.Helper()
	noError(l.b, l.within(time.Minute, func(ctx context.Context) (err error) {
		all, err = takeSurvey(ctx, nodes)
		return err
	}))
	return all
}
