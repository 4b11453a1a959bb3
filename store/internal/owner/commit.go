package owner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/group"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

// A composer returns the records that a change adds to a draft. It runs while the change's keys are locked.
type composer func(*draft) ([]*storepb.Record, error)

// A change is one caller's part of a group.
type change struct {
	compose composer
	records []*storepb.Record // in the end, what the group has stored for the keys that it added
	refusal *storepb.Response
}

// A changeKind is what the changes of a group have in common.
type changeKind struct {
	holdingKey
	needsRoom bool // deletes stay apart, since they must go on when a disk is full
}

// commit makes a change to the keys of some records on every holder's disk, or else returns the refusal.
func (wr *Writer) commit(
	ctx context.Context, c *replica.Copy, h mark.Holding, sent []*storepb.Record, compose composer,
) ([]*storepb.Record, *storepb.Response) {
	mine := &change{compose: compose}
	entry := group.Entry[changeKind, *change]{
		Collection: c.ID,
		Kind:       changeKind{holdingKey{tenure{c, h.Term}, h.Interval}, record.LiveSize(sent) > 0},
		Keys:       make([]string, len(sent)),
		Size:       record.SizeOnTheWay(sent),
		Change:     mine,
		Linger:     wr.linger(h),
	}
	for i, r := range sent {
		entry.Keys[i] = string(r.Key)
	}
	if err := wr.queue.Do(ctx, entry, func(changes []*change) { wr.commitGroup(c, h, changes) }); err != nil {
		return nil, h.Refuse(storepb.Code_BUSY, "%v", err)
	}
	return mine.records, mine.refusal
}

// linger is long where the holders are near, since a group's time then goes on processors and disks,
// and larger groups save both. On a long link it would only add to the round trip.
func (wr *Writer) linger(h mark.Holding) time.Duration {
	const near = 2 * time.Millisecond
	if slices.ContainsFunc(h.Holders[1:], func(id overlay.ID) bool { return wr.caller.RoundTrip(id) > near }) {
		return time.Millisecond
	}
	return 20 * time.Millisecond
}

func (wr *Writer) commitGroup(c *replica.Copy, h mark.Holding, changes []*change) {
	d := &draft{during: tenure{c, h.Term}, stored: c.Records().Lookup(), doubts: &wr.doubts}
	d.records = make(map[string]*storepb.Record, len(changes))
	var drafted []*change
	steady := stillSteady(c, h) // the group before may have left the holding suspended
	for _, ch := range changes {
		switch {
		case !steady:
			ch.refusal = refusalFor(wr.ring.Self, c, h.From, h, rules.Fenced)
		case d.size >= maxDraft:
			ch.refusal = h.Refuse(storepb.Code_BUSY, "%v", errEnough)
		default:
			records, err := ch.compose(d)
			if err != nil {
				ch.refusal = undrafted(h, err)
				continue
			}
			d.add(records)
			ch.records, drafted = records, append(drafted, ch)
		}
	}
	_ = d.stored.Close() // each read has reported its own error
	if len(drafted) == 0 {
		return
	}
	refusal := wr.settle(c, h, d)
	for _, ch := range drafted {
		ch.records, ch.refusal = d.outcomeOf(ch.records), proto.CloneOf(refusal)
	}
}

// undrafted refuses a write whose records could not be given their versions.
func undrafted(h mark.Holding, err error) *storepb.Response {
	resp := h.Refuse(storepb.Code_FAILED, "%v", err)
	resp.Final = errors.Is(err, errForgotten)
	return resp
}

// settle stores a draft. If only some holders may have it, later writes build on it. In a strict collection
// it is left to a hand-over instead, which decides for good.
func (wr *Writer) settle(c *replica.Copy, h mark.Holding, d *draft) *storepb.Response {
	records := d.sorted()
	if len(records) == 0 {
		return nil
	}
	refusal := wr.store(c, h, records, d.stored)
	if refusal.GetUncertain() && (c.Strict() || !wr.doubts.add(d.during, records)) {
		c.Suspend(h)
	}
	return refusal
}

// store puts records on every holder's disk, or else returns the refusal. The caller holds their locks.
func (wr *Writer) store(
	c *replica.Copy, h mark.Holding, records []*storepb.Record, before *disk.Lookup,
) *storepb.Response {
	own, err := c.Stage(h.Term, records)
	if err != nil {
		return notTaken(h, err, nil)
	}
	fellows := h.Holders[1:]
	outcomes := task.InParallel(append(slices.Clip(fellows), wr.ring.Self), func(id overlay.ID) error {
		if id == wr.ring.Self {
			runtime.Gosched() // the messages have farther to go, and would otherwise queue behind the sync
			return own.Sync()
		}
		return wr.replicate(c, id, h.Term, records)
	})
	// The owner shows the write last, since it may yet fail. One that has failed can
	// still show later, if another holder took it and an audit spreads it: hence Uncertain.
	if err := cmp.Or(outcomes...); err != nil {
		outcomes[len(fellows)] = cmp.Or(own.Abandon(), storeerr.ErrNotSent)
		return notTaken(h, err, outcomes)
	}
	if err := own.Store(before); err != nil {
		return notTaken(h, err, outcomes)
	}
	return nil
}

// notTaken refuses a write, given what came of it on each holder that may have it.
func notTaken(h mark.Holding, cause error, outcomes []error) *storepb.Response {
	code := storepb.Code_BUSY
	if errors.Is(cause, storeerr.ErrFull) {
		code = storepb.Code_FULL
	}
	resp := h.Refuse(code, "a holder did not take the write: %v", cause)
	resp.Uncertain = slices.ContainsFunc(outcomes, func(err error) bool { return !errors.Is(err, storeerr.ErrNotSent) })
	return resp
}

func (wr *Writer) replicate(c *replica.Copy, to overlay.ID, term uint64, records []*storepb.Record) error {
	req := &storepb.Request{Term: term, Replicate: &storepb.Records{Records: records}}
	patience := peers.Normal
	if record.Bulky(records) {
		patience = peers.Long
	}
	resp, err := wr.caller.CallWithRetries(wr.life.Context(), to, c.Collection, req, patience)
	switch {
	case resp.GetCode() == storepb.Code_STALE:
		wr.replica.Disputes.Add(term)
		return rules.ErrStaleTerm
	case resp.GetCode() == storepb.Code_FULL:
		wr.rooms.note(to, resp.Room)
		return fmt.Errorf("node %s: %w", to, storeerr.ErrFull)
	case err == nil:
		wr.rooms.note(to, resp.Room)
	}
	return err
}
