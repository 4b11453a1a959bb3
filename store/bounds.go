package store

import (
	"errors"
	"fmt"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/repair"
)

// intervalBounds limits the size of a request's intervals, since claims, assignments and summaries keep them.
func intervalBounds(intervals ...*storepb.Interval) error {
	for _, iv := range intervals {
		if max(len(iv.GetFrom()), len(iv.GetTo())) > record.MaxStoredKey+1 {
			return errors.New("the bound of an interval is longer than any key")
		}
	}
	return nil
}

func writeBounds(r *request) error {
	if r.Write.Points && r.Write.Versioned {
		return errors.New("the entries of an index have no index of their own")
	}
	return record.Check(r.Write.Records)
}

func commitBounds(r *request) error {
	next := r.Commit.Assignment
	if holders := len(next.GetHolders()); holders == 0 || holders > MaxCopies || next.Term == 0 {
		return fmt.Errorf("a commit needs a term and 1 to %d holders", MaxCopies)
	}
	return intervalBounds(next.Interval)
}

func compareBounds(r *request) error {
	if len(r.Compare.Intervals) > repair.MaxCompared {
		return fmt.Errorf("at most %d intervals can be compared at once", repair.MaxCompared)
	}
	return intervalBounds(r.Compare.Intervals...)
}

func fetchBounds(r *request) error {
	if len(r.Fetch.Have) > repair.MaxCompared {
		return fmt.Errorf("at most %d versions can be compared at once", repair.MaxCompared)
	}
	return nil
}

func fillBounds(r *request) error {
	if sources := len(r.Fill.Sources); sources == 0 || sources > MaxCopies {
		return fmt.Errorf("a fill needs 1 to %d sources", MaxCopies)
	}
	return intervalBounds(r.Fill.Interval)
}

func auditBounds(r *request) error {
	if len(r.Audit.Shares) > repair.MaxShares {
		return fmt.Errorf("an audit has at most %d shares", repair.MaxShares)
	}
	return nil
}

func profileBounds(r *request) error {
	if p := r.Introduce; len(p.Node) > overlay.MaxIDLength || len(p.Zone) > MaxZoneSize || len(p.RoundTrips) > peers.MaxRoundTrips {
		return errors.New("the profile is larger than any node's")
	}
	return nil
}

func forwardBounds(r *request) error {
	path := r.Forward.GetPath()
	if len(path) > client.MaxForwards || slices.ContainsFunc(path, func(id []byte) bool { return len(id) > overlay.MaxIDLength }) {
		return errors.New("the path of a forwarded get is too long")
	}
	return nil
}
