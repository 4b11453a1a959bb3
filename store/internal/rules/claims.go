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

// A claim notes that a node is driving a hand-over. Claims keep drivers out of each other's way and tell clients where
// the data still is. Safety does not rest on them.
type claim struct {
	keyspace.Interval
	driver  overlay.ID
	copying bool
	expires time.Time
}

func (c claim) covers(iv keyspace.Interval, now time.Time) bool {
	return c.Overlaps(iv) && !now.After(c.expires)
}

// claims is a list that is replaced, never changed.
type claims []claim

// add grants a claim unless a driver with a lower ID has one there. A copying claim blocks only other copying claims.
func (all claims) add(next claim, now time.Time) (claims, bool) {
	outranks := func(c claim) bool {
		return c.covers(next.Interval, now) && c.driver < next.driver && (next.copying || !c.copying)
	}
	if slices.ContainsFunc(all, outranks) {
		return nil, false
	}
	others := list.Drop(all, func(c claim) bool { return c.Overlaps(next.Interval) || now.After(c.expires) })
	return append(others, next), len(others) < maxClaims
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

// Awaited returns a driver that this node should leave iv to. A suspect owner ignores drivers that are only copying.
func (s State) Awaited(self overlay.ID, iv keyspace.Interval, now time.Time) (overlay.ID, bool) {
	_, m := s.Assignments.At(iv.From)
	if m.OwnedBy(self) && m.Suspect {
		s.claims = list.Drop(s.claims, func(c claim) bool { return c.copying })
	}
	return s.Claimant(iv, now)
}
