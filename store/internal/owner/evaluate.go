package owner

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/routerdata"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
)

var (
	errOvertaken = errors.New("the writer has gone on to a later write")
	errMistimed  = errors.New("the write is from before a purge, or its sender's clock is wrong")
	errForeign   = errors.New("the key belongs to another peer, and only that peer or a member may change it")
	errForgotten = errors.New(
		"the key has been written too often since the first attempt to tell whether that one applied")
)

// An evaluator decides what one write does to its keys, and gives the records their versions.
type evaluator struct {
	clock      *clock.Clock
	layout     *layout.Layout
	assignment *assign.Assignment
	write      *storepb.Write
	term       uint64 // for the new records
	merges     bool   // the collection is available, so its histories may merge
	now        int64
	drawn      uint64 // the last version clock given to this write
}

func (wr *Writer) evaluatorFor(c *replica.Copy, h assign.Holding, w *storepb.Write) *evaluator {
	ev := &evaluator{clock: wr.clock, layout: c.Layout(), assignment: h.Assignment, write: w, term: h.Term, now: wr.now(h)}
	if c.Available() {
		ev.merges, ev.term = true, 1 // so that the later write wins where two histories meet
	}
	return ev
}

// A decision is what a write does to one key.
type decision struct {
	record   *storepb.Record // for the holders to store; nil if nothing changes
	revision []byte          // the key's revision after this write, or after an earlier attempt of it
	failure  string          // why the write's condition failed, or empty
}

// all applies decide to the first records, as many as fit a message, and returns the records to store.
func (ev *evaluator) all(
	d *draft, sent []*storepb.Record, decide func(old, sent *storepb.Record) (decision, error),
) (decisions []decision, records []*storepb.Record, err error) {
	for i, size := 0, 0; i < len(sent) && size < maxDraft; i++ {
		stored, old, err := d.current(sent[i].Key)
		if err != nil {
			return nil, nil, err
		}
		r, err := decide(old, sent[i])
		if err != nil {
			return nil, nil, err
		}
		if decisions = append(decisions, r); r.record == nil {
			continue
		}
		if r.record != old && old != nil {
			// The places that the point has had only in this draft were never in the index.
			r.record.StalePoints = stalePoints(r.record, old.StalePoints, stored.GetPoint())
		}
		records, size = append(records, r.record), size+r.record.SizeVT()
	}
	return decisions, records, nil
}

// stalePoints returns the places whose index entries r must delete: its own list, before and left, but not r.Point.
func stalePoints(r *storepb.Record, before [][]byte, left []byte) [][]byte {
	if len(r.StalePoints)+len(before)+len(left) == 0 {
		return nil
	}
	all := append(slices.Concat(r.StalePoints, before), left)
	slices.SortFunc(all, bytes.Compare)
	return slices.DeleteFunc(slices.CompactFunc(all, bytes.Equal), func(p []byte) bool {
		return len(p) == 0 || bytes.Equal(p, r.Point)
	})
}

// decide recognises a retry before it tests the condition, which the first attempt may itself have made false.
func (ev *evaluator) decide(old, sent *storepb.Record) (decision, error) {
	w, past := ev.write, record.OutcomesOf(old)
	last, known := past.Last(w.Session)
	switch {
	case w.Versioned:
		return ev.entry(old, sent)
	case w.Reindex:
		return ev.reindex(old, sent), nil
	case w.CallOff && known && last.ID >= w.Id:
		return decision{}, nil
	case w.CallOff:
		return decision{record: ev.refusing(cmp.Or(old, &storepb.Record{Key: sent.Key, Deleted: true}))}, nil
	case known && last.ID > w.Id:
		return decision{}, errOvertaken
	case known && last.ID == w.Id && last.Applied():
		return decision{record: old, revision: ev.revisionBy(last, old)}, nil // it may still lack copies or an index entry
	case known && last.ID == w.Id:
		return decision{failure: keyExists}, nil
	case !known && w.Since < ev.assignment.Watermark:
		return decision{}, errMistimed // the write may have applied, and the key been deleted and purged since
	case !known && w.Retry && !past.ReachBack(w.Since):
		return decision{}, errForgotten
	}
	if failure := ev.test(old); failure != "" {
		return decision{record: ev.afterFailure(cmp.Or(old, &storepb.Record{Key: sent.Key, Deleted: true})), failure: failure}, nil
	}
	if !ev.mayChange(sent.Key, old) {
		return decision{}, errForeign
	}
	r := ev.successor(old, sent)
	outcome := record.Outcome{Session: w.Session, ID: w.Id, Term: r.Term, Clock: r.Clock}
	r.Outcomes = past.Since(ev.assignment.Watermark).With(outcome)
	return decision{record: r, revision: r.CurrentRevision()}, nil
}

// revisionBy returns the revision that an earlier attempt gave a key. After a touch it may no longer be known.
func (ev *evaluator) revisionBy(applied record.Outcome, now *storepb.Record) []byte {
	switch {
	case !ev.write.Touch:
		return applied.Revision()
	case now.Term == applied.Term && now.Clock == applied.Clock:
		return now.CurrentRevision()
	}
	return ev.write.IfRevision
}

// mayChange reports whether a key, whose record may be nil, is free or the sender's own.
func (ev *evaluator) mayChange(key []byte, old *storepb.Record) bool {
	switch writer := ev.write.OnlyKeysOf; {
	case len(writer) == 0:
		return true
	case routerdata.IsCollection(ev.layout.Name):
		return routerdata.BelongsTo(ev.layout.Name, key, peer.ID(writer))
	default:
		return !ev.layout.Schema.Owned || !ev.exists(old) || bytes.Equal(old.OwnedBy, writer)
	}
}

func (ev *evaluator) exists(r *storepb.Record) bool { return r != nil && r.Live(ev.now) }

// entry decides on an entry of a point index. That has its point's version, so writing it late or twice does no harm
// for as long as the tombstone of a later version is kept.
func (ev *evaluator) entry(old, sent *storepb.Record) (decision, error) {
	switch {
	case old != nil && old.CompareVersion(sent) >= 0:
		return decision{record: old}, nil
	case ev.write.Since < ev.assignment.Watermark:
		return decision{}, errMistimed
	}
	r := sent.Only(storepb.AllFields)
	if r.Deleted {
		r.Expires = max(ev.now, int64(ev.write.Since)) // the time until its purge starts now, however old its version is
		r.Revision = storepb.Revision(ev.assignment.Term, ev.draw(ev.assignment.Watermark))
	}
	return decision{record: r}, nil
}

// reindex makes a point's index entry pending again, with the delete of the entry at sent.Point if that is misplaced.
func (ev *evaluator) reindex(old, sent *storepb.Record) decision {
	if len(sent.Point) > 0 && bytes.Equal(sent.Point, old.GetPoint()) || len(sent.Point)+len(old.GetPoint()) == 0 {
		return decision{}
	}
	r := ev.restate(cmp.Or(old, &storepb.Record{Key: sent.Key, Deleted: true}))
	r.Unindexed = !r.Deleted
	r.StalePoints = stalePoints(r, nil, sent.Point)
	return decision{record: r}
}

// expire turns a value into a tombstone, if it is still expired.
func (ev *evaluator) expire(old, _ *storepb.Record) (decision, error) {
	if !ev.lapsed(old) {
		return decision{}, nil
	}
	return decision{record: ev.restate(old)}, nil
}

const keyExists = "the key exists"

// test says why the write's condition does not hold, if it does not.
func (ev *evaluator) test(old *storepb.Record) (failure string) {
	switch w := ev.write; {
	case w.IfAbsent && ev.exists(old):
		return keyExists
	case (w.Touch || len(w.IfRevision) > 0) && !ev.exists(old):
		return "the key does not exist"
	case len(w.IfRevision) > 0 && !bytes.Equal(old.CurrentRevision(), w.IfRevision):
		return fmt.Sprintf("the key has the version %x", old.CurrentRevision())
	}
	return ""
}

// afterFailure returns what must be stored for a failed condition to stay failed, if anything.
func (ev *evaluator) afterFailure(old *storepb.Record) *storepb.Record {
	w := ev.write
	switch {
	case w.Retry && len(w.IfRevision) == 0:
		return ev.refusing(old) // an earlier attempt may still be on its way, and find the key gone or back
	case ev.lapsed(old):
		return ev.restate(old)
	}
	return nil
}

// refusing returns a new version of old that records the write as not applied, so that a late attempt cannot apply.
func (ev *evaluator) refusing(old *storepb.Record) *storepb.Record {
	r := ev.restate(old)
	r.Outcomes = record.OutcomesOf(old).With(record.Outcome{Session: ev.write.Session, ID: ev.write.Id, Clock: r.Clock})
	return r
}

// lapsed reports whether a record, which may be nil, has a value that has expired.
func (ev *evaluator) lapsed(r *storepb.Record) bool { return r != nil && !r.Deleted && !r.Live(ev.now) }

// restate returns old with a new version and the same revision, or as a tombstone if its value has expired.
func (ev *evaluator) restate(old *storepb.Record) *storepb.Record {
	r := old.Only(storepb.AllFields)
	ev.stamp(r, old)
	if r.Deleted || ev.lapsed(old) {
		r.Deleted, r.Value, r.Point, r.OwnedBy, r.Unindexed, r.Revision = true, nil, nil, nil, false, nil
	} else {
		r.Revision = old.CurrentRevision()
	}
	if ev.merges {
		// The record must not outrank a later write in another history. A tombstone's time until purge starts now.
		if r.Clock = old.Clock + 1; r.Deleted {
			r.Expires = ev.now
		}
	}
	return r
}

// successor returns what was sent, in a version above that of old.
func (ev *evaluator) successor(old, sent *storepb.Record) *storepb.Record {
	r := &storepb.Record{Key: sent.Key}
	switch ev.stamp(r, old); {
	case ev.write.Touch:
		sent, r.Revision = old, old.CurrentRevision()
	case sent.Deleted:
		r.Deleted = true
		return r
	}
	if r.Take(sent, storepb.ContentFields); ev.exists(old) {
		r.OwnedBy = old.OwnedBy // a member's write leaves the key with its writer
	}
	r.Unindexed = len(r.Point) > 0
	if ttl := ev.write.Ttl; ttl > 0 {
		r.Expires = ev.now + min(ttl, math.MaxInt64-ev.now)
	}
	return r
}

// stamp gives r a version above old's. The records of one write share a clock where they can, which compresses well.
// That clock is above the write's Since, so the write's outcome is not purged while a retry would be accepted.
func (ev *evaluator) stamp(r, old *storepb.Record) {
	r.Term, r.Writer = max(ev.term, old.GetTerm()), ev.clock.Writer()
	r.Clock = ev.draw(max(ev.assignment.Watermark, ev.write.GetSince(), old.GetClock()))
}

func (ev *evaluator) draw(above uint64) uint64 {
	if ev.drawn <= above {
		ev.drawn = ev.clock.NextVersion(above)
	}
	return ev.drawn
}
