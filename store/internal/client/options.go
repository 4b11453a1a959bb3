package client

import (
	"context"
	"errors"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// ReadOptions adjust a read, as those of package store do.
type ReadOptions struct {
	Limit    int
	KeysOnly bool
	Partial  bool
	Stale    bool
	Reverse  bool
	Stats    *Stats // may be nil

	Predicate *storepb.Predicate // nil for every record
}

// Stats describe the work that a read took, as those of package store do.
type Stats struct {
	Hops       int
	Visited    []overlay.ID
	Incomplete bool
	Stale      bool
}

// caveats say how an answer falls short of the current one.
type caveats struct{ incomplete, stale bool }

// PassOver reports whether a partial read may skip the data that err puts out of reach, and notes that in its Stats.
func (o ReadOptions) PassOver(err error) bool {
	if !o.Partial || !OutOfReach(err) {
		return false
	}
	o.Stats.note(0, "", caveats{incomplete: true})
	return true
}

// OutOfReach reports whether a request failed for want of holders.
func OutOfReach(err error) bool {
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return false
	}
	return errors.Is(err, storeerr.ErrIncomplete) || errors.Is(err, storeerr.ErrUnavailable)
}

func (s *Stats) note(hops int, from overlay.ID, c caveats) {
	if s == nil {
		return
	}
	s.Hops += hops
	s.Incomplete, s.Stale = s.Incomplete || c.incomplete, s.Stale || c.stale
	if from != "" && !slices.Contains(s.Visited, from) {
		s.Visited = append(s.Visited, from)
	}
}
