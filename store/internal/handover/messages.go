package handover

import (
	"context"
	"errors"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// This file has both ends of each of a driver's messages.

func prepareRequest(p rules.Prepare) *storepb.Request {
	return &storepb.Request{Prepare: &storepb.Prepare{
		Interval:  p.Proto(),
		Driver:    []byte(p.Driver),
		Promise:   p.Promise.Proto(),
		Absent:    mark.IDsToProto(p.Absent),
		Incoming:  p.Incoming,
		Overrides: p.Overrides,
	}}
}

// ServePrepare reports this node's marks to a driver and, given a promise, stops writes in the interval.
func (r *Runner) ServePrepare(c *replica.Copy, p *storepb.Prepare) *storepb.Response {
	report, err := c.Prepare(rules.Prepare{
		Interval:  keyspace.FromProto(p.Interval),
		Driver:    overlay.ID(p.Driver),
		Promise:   mark.PromiseFromProto(p.Promise),
		Absent:    mark.IDsFromProto(p.Absent),
		Incoming:  p.Incoming,
		Overrides: p.Overrides,
	})
	resp := r.responseTo(err)
	resp.TermClock = r.clock.Term()
	if err == nil {
		resp.Room = &report.Room
		resp.Prepared = &storepb.Prepared{
			Marks:   mark.MapToProto(report.Marks),
			Birth:   report.Birth,
			Digest:  &storepb.Digest{Count: report.Digest.Count, Hash: report.Digest.Hash},
			Bytes:   report.Bytes,
			Leaving: report.Leaving,
		}
	}
	return resp
}

func reportOf(resp *storepb.Response) *rules.Report {
	p := resp.Prepared
	report := &rules.Report{
		Report:  mark.Report{Marks: mark.MapFromProto(p.Marks), Birth: p.Birth},
		Bytes:   p.Bytes,
		Room:    resp.GetRoom(),
		Leaving: p.Leaving,
	}
	if p.Digest != nil {
		report.Digest = &rules.Digest{Count: p.Digest.Count, Hash: p.Digest.Hash}
	}
	return report
}

// fillRequest is served by package repair.
func fillRequest(iv keyspace.Interval, f rules.Fill, term uint64) *storepb.Request {
	return &storepb.Request{Term: term, Fill: &storepb.Fill{
		Interval:      iv.Proto(),
		Sources:       mark.IDsToProto(f.Sources),
		Horizon:       f.Horizon,
		SourceHorizon: f.SourceHorizon,
	}}
}

func releaseRequest(r rules.Release) *storepb.Request {
	release := &storepb.Prepare{Interval: r.Proto(), Driver: []byte(r.Driver), Promise: r.Promise.Proto()}
	return &storepb.Request{Release: release}
}

// ServeRelease lifts the claim and the fence of a driver that has given up.
func (r *Runner) ServeRelease(c *replica.Copy, p *storepb.Prepare) *storepb.Response {
	return r.responseTo(c.Release(rules.Release{
		Interval: keyspace.FromProto(p.Interval),
		Driver:   overlay.ID(p.Driver),
		Promise:  mark.PromiseFromProto(p.Promise),
	}))
}

func commitRequest(c rules.Commit) *storepb.Request {
	return &storepb.Request{Commit: &storepb.Commit{Mark: c.Mark.Proto(c.Interval), Keep: c.Keep}}
}

// ServeCommit ends a hand-over on this node.
func (r *Runner) ServeCommit(c *replica.Copy, commit *storepb.Commit) *storepb.Response {
	iv, next := mark.FromProto(commit.Mark)
	return r.responseTo(c.Commit(rules.Commit{Holding: mark.Holding{Interval: iv, Mark: next}, Keep: commit.Keep}))
}

// ServeEstablish gives holders to an interval that has none, or accepts a loss there.
func (r *Runner) ServeEstablish(ctx context.Context, c *replica.Copy, e *storepb.Establish) *storepb.Response {
	override := rules.Override{Complete: e.AcceptLoss, Alone: e.AcceptLoss, Loss: e.AcceptLoss}
	return storepb.Outcome(r.Establish(ctx, c, keyspace.FromProto(e.Interval), override))
}

// responseTo puts a participant's outcome on the wire.
func (r *Runner) responseTo(err error) *storepb.Response {
	listed, stillListed := errors.AsType[rules.StillListedError](err)
	switch {
	case stillListed:
		return storepb.Refuse(storepb.Code_BUSY, "node %s has not declared %s dead", r.ring.Self, listed.ID)
	case errors.Is(err, rules.ErrClaimed):
		return storepb.Refuse(storepb.Code_BUSY, "node %s is in another hand-over", r.ring.Self)
	case errors.Is(err, storeerr.ErrFull):
		return storepb.Refuse(storepb.Code_FULL, "node %s has no room for the interval", r.ring.Self)
	case errors.Is(err, rules.ErrStaleTerm):
		return &storepb.Response{Code: storepb.Code_STALE}
	}
	return storepb.Outcome(err)
}
