package owner

import (
	"errors"
	"math"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/replica"
)

// A record remembers this many of its latest writes. They do not age out, since a clock can jump.
const writesRemembered = 16

var errForgotten = errors.New(
	"the key has been written too often since the first attempt to tell whether that one applied")

// A history is a record's latest writes as pairs of write ID and clock, oldest first.
type history []uint64

func historyOf(r *storepb.Record) history {
	pairs := r.GetWrites()
	return pairs[:len(pairs)&^1]
}

func (h history) has(id uint64) bool {
	for i := 0; i < len(h); i += 2 {
		if h[i] == id {
			return true
		}
	}
	return false
}

// reachesBack reports whether every write of the given span of time before now is remembered.
func (h history) reachesBack(now uint64, span int64) bool {
	return len(h) < 2*writesRemembered || int64(now-h[1]) > span
}

func (h history) with(id, clock uint64) history {
	kept := h[max(len(h)-2*(writesRemembered-1), 0):]
	return append(kept, id, clock)
}

// A versioner turns the records of one write into what the holders store.
type versioner struct {
	clock *clock.Clock
	mark  *mark.Mark
	write *storepb.Write
}

func (v versioner) all(stored replica.Records, sent []*storepb.Record) ([]*storepb.Record, error) {
	records := make([]*storepb.Record, len(sent))
	err := stored.Current(sent, func(i int, old *storepb.Record) (err error) {
		records[i], err = v.next(old, sent[i])
		return err
	})
	return records, err
}

// next returns the record to store in place of old, which may be nil.
func (v versioner) next(old, sent *storepb.Record) (*storepb.Record, error) {
	w, past := v.write, historyOf(old)
	if past.has(w.Id) {
		return old, nil // a retry: all that may be missing is that every holder has it
	}
	r := &storepb.Record{
		Key:     sent.Key,
		Term:    max(v.mark.Term, old.GetTerm()),
		Clock:   v.clock.NextVersion(max(v.mark.Horizon, old.GetClock())),
		Writer:  v.clock.Writer(),
		Deleted: sent.Deleted,
	}
	if w.RetryAfter > 0 && !past.reachesBack(r.Clock, w.RetryAfter) {
		return nil, errForgotten
	}
	r.Writes = past.with(w.Id, r.Clock)
	if !r.Deleted {
		r.Take(sent, storepb.ContentFields)
		r.Unindexed = len(r.Point) > 0
		if w.Ttl > 0 {
			now := v.clock.Now()
			r.Expires = now + min(w.Ttl, math.MaxInt64-now)
		}
	}
	r.StalePoints = disk.StalePoints(old, r)
	return r, nil
}
