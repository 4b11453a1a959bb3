package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/mark"
)

// ringCalm is how long returning holders let the ring settle before they trust it to show who stood in for them.
const ringCalm = 500 * time.Millisecond

func (h *handover) present() []nodeID { return slices.Sorted(maps.Keys(h.answers)) }

// unasked returns the nodes that must take part and have not been approached.
func (h *handover) unasked() []nodeID {
	ids := slices.Concat(h.wanted, h.reports.Involved(h.iv), []nodeID{h.self})
	slices.Sort(ids)
	return slices.DeleteFunc(slices.Compact(ids), func(id nodeID) bool { return h.answers[id] != nil || slices.Contains(h.absent, id) })
}

// survey narrows h.iv to a stretch with one verdict, and returns that.
func (h *handover) survey(ctx context.Context) (verdict mark.Verdict, err error) {
	if err := h.gatherInvolved(ctx, h.unasked()); err != nil {
		return verdict, err
	}
	if h.iv, verdict = h.reports.Judge(h.iv); !verdict.Vouched && verdict.Complete {
		// All the holders were away. The nodes after them may have taken writes meanwhile.
		if h.patient && h.upkeep.sinceRingChange() < ringCalm {
			return verdict, errSettling
		}
		if err := h.gatherInvolved(ctx, h.standIns()); err != nil {
			return verdict, err
		}
		h.iv, verdict = h.reports.Judge(h.iv)
	}
	if h.c.layout().Stamp != h.stamp {
		return verdict, errOvertaken
	}
	if h.patient && h.meetStrangers(ctx) {
		return verdict, errSettling
	}
	return verdict, nil
}

// standIns returns the nodes that would have held the interval in the holders' absence.
func (h *handover) standIns() (ids []nodeID) {
	successors := h.ring.View().Successors
	for _, p := range successors[:min(len(successors), 2*Copies-1)] {
		if h.answers[p.ID] == nil {
			ids = append(ids, p.ID)
		}
	}
	return ids
}

// gatherInvolved collects the marks of some nodes, then of those that these name, and so on.
func (h *handover) gatherInvolved(ctx context.Context, ids []nodeID) error {
	for ; len(ids) > 0; ids = h.unasked() {
		if len(h.answers)+len(h.absent)+len(ids) > mark.MaxNodes {
			return fmt.Errorf("the marks name more than %d nodes", mark.MaxNodes)
		}
		if err := h.gather(ctx, ids, nil); err != nil {
			return err
		}
	}
	return nil
}

// gather claims the interval on some nodes, with or without a promise, and notes their marks.
func (h *handover) gather(ctx context.Context, ids []nodeID, promise *storepb.Promise) error {
	type reply struct {
		resp *storepb.Response
		err  error
	}
	replies := inParallel(ids, func(id nodeID) reply {
		patience := steady
		if h.answers[id] == nil && h.knownGone(id) {
			patience = hasty
		}
		resp, err := h.prepareOn(ctx, id, promise, patience)
		if resp == nil && h.answers[id] == nil && !slices.Contains(h.wanted, id) {
			if member, lookupErr := h.inRing(ctx, id); !member && lookupErr == nil {
				return reply{}
			}
		}
		return reply{resp, err}
	})
	var errs []error
	for i, r := range replies {
		h.clock.observe(r.resp.GetTermClock())
		switch id := ids[i]; {
		case r.err != nil:
			errs = append(errs, r.err)
		case r.resp == nil:
			h.absent = append(h.absent, id)
		default:
			h.answers[id], h.reports[id] = r.resp, mark.MapFromProto(r.resp.Marks)
		}
	}
	return errors.Join(errs...)
}

func (h *handover) prepareOn(ctx context.Context, id nodeID, promise *storepb.Promise, patience time.Duration) (*storepb.Response, error) {
	prepare := &storepb.Prepare{Interval: h.iv.Proto(), Driver: []byte(h.self), Promise: promise}
	if promise != nil {
		prepare.Absent = mark.IDsToProto(h.absent)
	}
	return h.require(ctx, id, h.c, &storepb.Request{Prepare: prepare}, patience)
}

// meetStrangers reports whether a node answered that is in a ring, but not in this one, and has the two merge.
func (h *handover) meetStrangers(ctx context.Context) (met bool) {
	for id, resp := range h.answers {
		if id == h.self || resp.Leaving || slices.Contains(h.wanted, id) {
			continue
		}
		if member, err := h.inRing(ctx, id); !member && err == nil {
			h.ring.Meet(id)
			met = true
		}
	}
	return met
}
