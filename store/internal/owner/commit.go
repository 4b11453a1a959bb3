package owner

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/group"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
)

// A composer returns the records that a change adds to a draft. It runs while the change's keys are locked.
type composer func(*draft) ([]*storepb.Record, error)

// A change is one caller's part of a group.
type change struct {
	compose composer
	records []*storepb.Record // what the group has stored for this change's keys, once it has run
	copies  int
	refusal *storepb.Response
}

// A changeKind is what the changes of a group have in common.
type changeKind struct {
	term uint64
	keyspace.Interval
	copies    int  // how many to wait for
	needsRoom bool // deletes stay apart, since they must go on when a disk is full
}

// commit runs a change as part of a group, and waits for a majority of disks, or for copies if that is more.
func (wr *Writer) commit(
	ctx context.Context, c *replica.Copy, h assign.Holding, sent []*storepb.Record, copies int, compose composer,
) *change {
	copies = max(copies, h.Majority())
	mine := &change{compose: compose}
	entry := group.Entry[changeKind, *change]{
		Collection: c.ID,
		Kind:       changeKind{h.Term, h.Interval, copies, record.LiveSize(sent) > 0},
		Keys:       list.Map(sent, func(r *storepb.Record) string { return string(r.Key) }),
		Size:       record.SizeOnTheWay(sent),
		Change:     mine,
		Linger:     wr.linger(h),
	}
	if err := wr.queue.Do(ctx, entry, func(changes []*change) { wr.commitGroup(c, h, changes, copies) }); err != nil {
		mine.refusal = h.Refuse(storepb.Code_BUSY, "%v", err)
	}
	return mine
}

// linger returns how long a group may wait for more writes. Where the holders are near, larger groups save processor
// and disk time, which dominate. On a long link waiting would only add to the round trip.
func (wr *Writer) linger(h assign.Holding) time.Duration {
	if slices.ContainsFunc(h.Holders[1:], func(id overlay.ID) bool { return wr.caller.RoundTrip(id) > peers.Near }) {
		return time.Millisecond
	}
	return 20 * time.Millisecond
}

func (wr *Writer) commitGroup(c *replica.Copy, h assign.Holding, changes []*change, wanted int) {
	d := &draft{stored: c.Records().Lookup()}
	d.records = make(map[string]*storepb.Record, len(changes))
	var drafted []*change
	steady := wr.unchanged(c, h) == nil // the group before may have left the holding suspended
	for _, ch := range changes {
		switch {
		case !steady:
			ch.refusal = refusalFor(wr.ring.Self, c, h.From, h, rules.Fenced)
		case d.size >= maxDraft:
			ch.refusal = h.Refuse(storepb.Code_BUSY, "the write has reached its size")
		default:
			records, err := ch.compose(d)
			if err != nil {
				ch.refusal = wr.undrafted(h, err)
				continue
			}
			d.add(records)
			ch.records, drafted = records, append(drafted, ch)
		}
	}
	_ = d.stored.Close() // each read has reported its own error
	if len(d.records) == 0 {
		return
	}
	copies, refusal := wr.store(c, h, d.sorted(), d.stored, wanted)
	if refusal.GetUncertain() {
		c.Suspend(h) // a hand-over then takes the write in or leaves it out, for good
	}
	for _, ch := range drafted {
		ch.records, ch.copies, ch.refusal = d.outcomeOf(ch.records), copies, proto.CloneOf(refusal)
	}
}

// undrafted refuses a write whose records could not be given their versions.
func (wr *Writer) undrafted(h assign.Holding, err error) *storepb.Response {
	resp := h.Refuse(storepb.Code_FAILED, "%v", err)
	resp.Final = errors.Is(err, errForgotten)
	switch {
	case errors.Is(err, errMistimed):
		resp.Code, resp.Clock = storepb.Code_MISTIMED, wr.Clock(h)
	case errors.Is(err, errForeign):
		resp.Code = storepb.Code_DENIED
	}
	return resp
}

// maxDraft is the size at which a draft takes no more. Outcomes can make its records larger than those that were sent.
const maxDraft = 2 * record.PageSize

// A draft is what a group of changes is going to store. Each change sees the records of those before it.
type draft struct {
	stored  *disk.Lookup
	records map[string]*storepb.Record
	size    int
}

// current returns a key's record on disk, and its latest record counting the draft. Either may be nil.
func (d *draft) current(key []byte) (stored, latest *storepb.Record, err error) {
	stored, err = d.stored.Get(key)
	if mustIndexFirst(stored) {
		err = errUnindexed
	}
	return stored, cmp.Or(d.records[string(key)], stored), err
}

// add keeps the latest version of each key.
func (d *draft) add(records []*storepb.Record) {
	for _, r := range records {
		if old := d.records[string(r.Key)]; old == nil || r.CompareVersion(old) > 0 {
			d.records[string(r.Key)] = r
			d.size += r.SizeVT() - old.SizeVT()
		}
	}
}

// outcomeOf returns the draft's final records for the keys of the given ones.
func (d *draft) outcomeOf(records []*storepb.Record) []*storepb.Record {
	return list.Map(records, func(r *storepb.Record) *storepb.Record { return d.records[string(r.Key)] })
}

func (d *draft) sorted() []*storepb.Record {
	return slices.SortedFunc(maps.Values(d.records), (*storepb.Record).CompareKey)
}
