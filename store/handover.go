package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
)

var (
	errOvertaken = errors.New("the marks or the layout changed meanwhile")
	errSettling  = errors.New("the ring is still settling")
)

// A nodeList shows node IDs in a log as people see them.
type nodeList []nodeID

func (l nodeList) String() string { return fmt.Sprint([]nodeID(l)) }

// A declaration overrides what the marks say, for a new collection or an accepted loss.
type declaration struct {
	complete bool // with whatever is there
	alone    bool // one copy is enough
	loss     bool // other copies may still turn up
}

// A handover gives an interval to the nodes that should hold it. Any node can drive one:
//
//  1. Survey: collect the marks of the wanted holders and of every node that those marks name.
//     A node may be left out only if it does not answer and no participant still lists it in the ring.
//  2. Copy while the old holders go on serving.
//  3. Fence: all promise a new term and stop taking writes.
//  4. Copy what changed meanwhile.
//  5. Commit the new mark: to the other holders, then the owner, then those who may now drop the data.
type handover struct {
	*Store
	c  *collection
	iv keyspace.Interval

	wanted []nodeID
	// patient makes the hand-over wait for a ring that looks split, or for nodes that may be starting up.
	patient bool
	declaration

	stamp   uint64
	answers map[nodeID]*storepb.Response
	reports mark.Reports
	absent  []nodeID
	promise *storepb.Promise // to release on failure
}

// run hands over a stretch at the start of h.iv, which it narrows to that stretch.
// It reports false if the holders were already the best that can be had.
func (h *handover) run(ctx context.Context) (changed bool, err error) {
	h.stamp = h.c.layout().Stamp
	h.answers, h.reports = map[nodeID]*storepb.Response{}, mark.Reports{}
	defer func() {
		if !changed || err != nil {
			h.release()
		}
	}()
	verdict, err := h.survey(ctx)
	if err != nil {
		return false, err
	}
	holders := h.chooseHolders()
	if h.unchanged(h.nextMark(0, holders, verdict)) {
		return false, nil
	}
	if h.patient && len(verdict.Awaited) > 0 {
		return false, errSettling
	}

	if err := h.copyAhead(ctx, holders, verdict); err != nil {
		return false, err
	}
	term, err := h.fence(ctx, holders)
	if err != nil {
		return false, err
	}
	judged, fenced := h.reports.Judge(h.iv)
	if judged != h.iv || !maps.Equal(fenced.Horizons, verdict.Horizons) || len(h.unasked()) > 0 || h.c.layout().Stamp != h.stamp {
		return false, errOvertaken
	}
	if _, err := h.pool(ctx, holders, fenced); err != nil {
		return false, err
	}
	return true, h.commitAll(ctx, h.nextMark(term, holders, fenced))
}

func (h *handover) fence(ctx context.Context, holders []nodeID) (term uint64, err error) {
	term = h.clock.nextTerm()
	h.promise = &storepb.Promise{Term: term, Holders: mark.IDsToProto(holders)}
	return term, h.gather(ctx, h.present(), h.promise)
}

func (h *handover) commitAll(ctx context.Context, next *mark.Mark) error {
	h.promise = nil // once a commit may have landed, only a later term can lift the fence
	others := slices.DeleteFunc(h.present(), next.HeldBy)
	for _, ids := range [][]nodeID{next.Holders[1:], next.Holders[:1], others} {
		errs := inParallel(ids, func(id nodeID) error {
			// A node that is wanted later, or that has a copy to spare while the holders are short of one, keeps it.
			keep := slices.Contains(h.wanted, id) || len(next.Holders) < len(h.wanted)
			_, err := h.require(ctx, id, h.c, &storepb.Request{Commit: &storepb.Commit{Mark: next.Proto(h.iv), Keep: keep}}, steady)
			return err
		})
		if err := errors.Join(errs...); err != nil {
			return err
		}
	}
	log.Debugw("handed over", "node", h.self, "collection", h.c, "keys", h.iv, "term", next.Term, "holders", nodeList(next.Holders), "complete", next.Complete())
	return nil
}

// release is a courtesy: claims expire, and a holder that stays fenced drives a hand-over itself.
func (h *handover) release() {
	ctx, cancel := context.WithTimeout(h.ctx, steady)
	defer cancel()
	inParallel(h.present(), func(id nodeID) error {
		release := &storepb.Prepare{Interval: h.iv.Proto(), Driver: []byte(h.self), Promise: h.promise}
		_, err := h.tell(ctx, id, h.c, &storepb.Request{Release: release}, hasty)
		return err
	})
}
