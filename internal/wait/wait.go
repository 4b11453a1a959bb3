// Package wait has the pauses that retry loops share.
package wait

import (
	"context"
	"time"
)

// For pauses for d. If ctx ends first, it returns the error of ctx.
func For(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Backoff returns the pause before a retry: first, doubled for each earlier attempt, up to limit.
func Backoff(attempt int, first, limit time.Duration) time.Duration {
	return min(first<<min(attempt, 16), limit)
}

// Over reports whether a channel that signals by closing has done so.
func Over(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
