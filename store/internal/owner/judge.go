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

// A judge decides what one write does to its keys, and gives the records their versions.
type judge struct {
	clock      *clock.Clock
	layout     *layout.Layout
	assignment *assign.Assignment
	write      *storepb.Write
	term       uint64 // of the records
	merges     bool   // the collection is available
	now        int64
	drawn      uint64 // the latest clock for this write
}

func (wr *Writer) judgeOf(c *replica.Copy, h assign.Holding, w *storepb.Write) *judge {
	j := &judge{clock: wr.clock, layout: c.Layout(), assignment: h.Assignment, write: w, term: h.Term, now: wr.now(h)}
	if c.Available() {
		j.merges, j.term = true, 1 // so that the later write wins where two histories meet
	}
	return j
}

// A ruling is what a write does to one key.
type ruling struct {
	record   *storepb.Record // for the holders to store; nil if nothing changes
	revision []byte          // that the write has given the key, now or in an earlier attempt
	failure  string          // why the write's condition failed, or empty
}

// all rules on as many of the first records as fit a message.
func (j *judge) all(
	d *draft, sent []*storepb.Record, rule func(old, sent *storepb.Record) (ruling, error),
) (rulings []ruling, records []*storepb.Record, err error) {
	for i, size := 0, 0; i < len(sent) && size < maxDraft; i++ {
		stored, old, err := d.current(sent[i].Key)
		if err != nil {
			return nil, nil, err
		}
		r, err := rule(old, sent[i])
		if err != nil {
			return nil, nil, err
		}
		if rulings = append(rulings, r); r.record == nil {
			continue
		}
		if r.record != old && old != nil {
			// The places that the point has had only in this draft were never in the index.
			r.record.StalePoints = stalePoints(r.record, old.StalePoints, stored.GetPoint())
		}
		records, size = append(records, r.record), size+r.record.SizeVT()
	}
	return rulings, records, nil
}

// stalePoints returns the places whose index entries r must delete: those that it lists, those of before, and one more.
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

// rule recognises a retry before it tests the condition, which the first attempt may itself have made false.
func (j *judge) rule(old, sent *storepb.Record) (ruling, error) {
	w, past := j.write, record.OutcomesOf(old)
	last, known := past.Last(w.Session)
	switch {
	case w.Versioned:
		return j.entry(old, sent)
	case w.Reindex:
		return j.reindex(old, sent), nil
	case w.CallOff && known && last.ID >= w.Id:
		return ruling{}, nil
	case w.CallOff:
		return ruling{record: j.refusing(cmp.Or(old, &storepb.Record{Key: sent.Key, Deleted: true}))}, nil
	case known && last.ID > w.Id:
		return ruling{}, errOvertaken
	case known && last.ID == w.Id && last.Applied():
		return ruling{record: old, revision: j.revisionBy(last, old)}, nil // it may yet lack copies, or its index entry
	case known && last.ID == w.Id:
		return ruling{failure: keyExists}, nil
	case !known && w.Since < j.assignment.Watermark:
		return ruling{}, errMistimed // it may have applied, and the key been deleted and purged since
	case !known && w.Retry && !past.ReachBack(w.Since):
		return ruling{}, errForgotten
	}
	if failure := j.test(old); failure != "" {
		return ruling{record: j.afterFailure(cmp.Or(old, &storepb.Record{Key: sent.Key, Deleted: true})), failure: failure}, nil
	}
	if !j.mayChange(sent.Key, old) {
		return ruling{}, errForeign
	}
	r := j.successor(old, sent)
	outcome := record.Outcome{Session: w.Session, ID: w.Id, Term: r.Term, Clock: r.Clock}
	r.Outcomes = past.Since(j.assignment.Watermark).With(outcome)
	return ruling{record: r, revision: r.CurrentRevision()}, nil
}

// revisionBy returns the revision that an earlier attempt left a key with. That of a touch may no longer be known.
func (j *judge) revisionBy(applied record.Outcome, now *storepb.Record) []byte {
	switch {
	case !j.write.Touch:
		return applied.Revision()
	case now.Term == applied.Term && now.Clock == applied.Clock:
		return now.CurrentRevision()
	}
	return j.write.IfRevision
}

// mayChange reports whether a key, whose record may be nil, is free or the sender's own.
func (j *judge) mayChange(key []byte, old *storepb.Record) bool {
	switch writer := j.write.OnlyKeysOf; {
	case len(writer) == 0:
		return true
	case routerdata.IsCollection(j.layout.Name):
		return routerdata.BelongsTo(j.layout.Name, key, peer.ID(writer))
	default:
		return !j.layout.Schema.Owned || !j.exists(old) || bytes.Equal(old.OwnedBy, writer)
	}
}

func (j *judge) exists(r *storepb.Record) bool { return r != nil && r.Live(j.now) }

// entry rules on an entry of a point index, which has its point's version. So writing it late or twice does no harm,
// for as long as the tombstone of a later one is kept.
func (j *judge) entry(old, sent *storepb.Record) (ruling, error) {
	switch {
	case old != nil && old.CompareVersion(sent) >= 0:
		return ruling{record: old}, nil
	case j.write.Since < j.assignment.Watermark:
		return ruling{}, errMistimed
	}
	r := sent.Only(storepb.AllFields)
	if r.Deleted {
		r.Expires = max(j.now, int64(j.write.Since)) // its grace starts now, however old the version is
		r.Revision = storepb.Revision(j.assignment.Term, j.draw(j.assignment.Watermark))
	}
	return ruling{record: r}, nil
}

// reindex has a point owe its index entry again or, if a place was sent where it is not, the delete of that one.
func (j *judge) reindex(old, sent *storepb.Record) ruling {
	if len(sent.Point) > 0 && bytes.Equal(sent.Point, old.GetPoint()) || len(sent.Point)+len(old.GetPoint()) == 0 {
		return ruling{}
	}
	r := j.restate(cmp.Or(old, &storepb.Record{Key: sent.Key, Deleted: true}))
	r.Unindexed = !r.Deleted
	r.StalePoints = stalePoints(r, nil, sent.Point)
	return ruling{record: r}
}

// expire rules on a key whose value was seen to have expired.
func (j *judge) expire(old, _ *storepb.Record) (ruling, error) {
	if !j.lapsed(old) {
		return ruling{}, nil
	}
	return ruling{record: j.restate(old)}, nil
}

const keyExists = "the key exists"

// test says why the write's condition does not hold, if it does not.
func (j *judge) test(old *storepb.Record) (failure string) {
	switch w := j.write; {
	case w.IfAbsent && j.exists(old):
		return keyExists
	case (w.Touch || len(w.IfRevision) > 0) && !j.exists(old):
		return "the key does not exist"
	case len(w.IfRevision) > 0 && !bytes.Equal(old.CurrentRevision(), w.IfRevision):
		return fmt.Sprintf("the key has the version %x", old.CurrentRevision())
	}
	return ""
}

// afterFailure returns what must be stored for a failed condition to stay failed, if anything.
func (j *judge) afterFailure(old *storepb.Record) *storepb.Record {
	w := j.write
	switch {
	case w.Retry && len(w.IfRevision) == 0:
		return j.refusing(old) // an earlier attempt may still be on its way, and find the key gone or back
	case j.lapsed(old):
		return j.restate(old)
	}
	return nil
}

// refusing returns a record that remembers the write as one that has not taken effect.
func (j *judge) refusing(old *storepb.Record) *storepb.Record {
	r := j.restate(old)
	r.Outcomes = record.OutcomesOf(old).With(record.Outcome{Session: j.write.Session, ID: j.write.Id, Clock: r.Clock})
	return r
}

// lapsed reports whether a record, which may be nil, has a value that has expired.
func (j *judge) lapsed(r *storepb.Record) bool { return r != nil && !r.Deleted && !r.Live(j.now) }

// restate returns a record in a new version and the same revision, and as a tombstone if it has expired.
func (j *judge) restate(old *storepb.Record) *storepb.Record {
	r := old.Only(storepb.AllFields)
	j.stamp(r, old)
	if r.Deleted || j.lapsed(old) {
		r.Deleted, r.Value, r.Point, r.OwnedBy, r.Unindexed, r.Revision = true, nil, nil, nil, false, nil
	} else {
		r.Revision = old.CurrentRevision()
	}
	if j.merges {
		// It must not outrank a write that another history has taken since. A tombstone's grace still starts now.
		if r.Clock = old.Clock + 1; r.Deleted {
			r.Expires = j.now
		}
	}
	return r
}

// successor returns what was sent, in a version above that of old.
func (j *judge) successor(old, sent *storepb.Record) *storepb.Record {
	r := &storepb.Record{Key: sent.Key}
	switch j.stamp(r, old); {
	case j.write.Touch:
		sent, r.Revision = old, old.CurrentRevision()
	case sent.Deleted:
		r.Deleted = true
		return r
	}
	if r.Take(sent, storepb.ContentFields); j.exists(old) {
		r.OwnedBy = old.OwnedBy // a member's change does not take the key
	}
	r.Unindexed = len(r.Point) > 0
	if ttl := j.write.Ttl; ttl > 0 {
		r.Expires = j.now + min(ttl, math.MaxInt64-j.now)
	}
	return r
}

// stamp gives the records of one write the same clock where it can. Their versions then compress to nothing.
// That clock is above the write's own, so whatever shows that the write has applied outlasts its retries.
func (j *judge) stamp(r, old *storepb.Record) {
	r.Term, r.Writer = max(j.term, old.GetTerm()), j.clock.Writer()
	r.Clock = j.draw(max(j.assignment.Watermark, j.write.GetSince(), old.GetClock()))
}

func (j *judge) draw(above uint64) uint64 {
	if j.drawn <= above {
		j.drawn = j.clock.NextVersion(above)
	}
	return j.drawn
}
