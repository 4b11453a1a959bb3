package rules

import (
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
)

const (
	// ClaimLife is how long a claim lasts unless its driver renews it.
	ClaimLife = 3 * time.Second
	maxClaims = 1024
)

// A claim notes that a node is driving a hand-over. Claims keep drivers out of each other's
// way and tell clients where the data still is. Safety does not rest on them.
type claim struct {
	keyspace.Interval
	driver  overlay.ID
	expires time.Time
}

func (c claim) covers(iv keyspace.Interval, now time.Time) bool {
	return c.Overlaps(iv) && !now.After(c.expires)
}

// claims is a list that is replaced, never changed.
type claims []claim

// add lets the driver with the lowest ID have its way.
func (all claims) add(iv keyspace.Interval, driver overlay.ID, now time.Time) (claims, bool) {
	if slices.ContainsFunc(all, func(c claim) bool { return c.covers(iv, now) && c.driver < driver }) {
		return nil, false
	}
	others := list.Drop(all, func(c claim) bool { return c.Overlaps(iv) || now.After(c.expires) })
	return append(others, claim{iv, driver, now.Add(ClaimLife)}), len(others) < maxClaims
}

// Claimant returns a node that is driving a hand-over within iv.
func (s State) Claimant(iv keyspace.Interval, now time.Time) (overlay.ID, bool) {
	for _, c := range s.claims {
		if c.covers(iv, now) {
			return c.driver, true
		}
	}
	return "", false
}
