package handover

import (
	"context"
	"errors"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

func prepareRequest(p rules.Prepare) *storepb.Request {
	return &storepb.Request{Prepare: &storepb.Prepare{
		Interval:  p.Proto(),
		Driver:    []byte(p.Driver),
		Promise:   p.Promise.Proto(),
		Incoming:  p.Incoming,
		Overrides: p.Overrides,
		MostFill:  p.MostFill,
		Copying:   p.Copying,
	}}
}

// ServePrepare reports this node's assignments to a driver and, given a promise, stops writes in the interval.
func (r *Runner) ServePrepare(c *replica.Copy, p *storepb.Prepare) *storepb.Response {
	// A driver that was overdue may not take an interval back from this owner until the detector trusts it again.
	if _, access := c.Access(string(p.Interval.GetFrom())); access == rules.Granted && r.detector.silent(overlay.ID(p.Driver)) {
		return storepb.Refuse(storepb.Code_BUSY, "node %s has lately had no answer from the driver", r.ring.Self)
	}
	report, err := c.Prepare(rules.Prepare{
		Interval:  keyspace.FromProto(p.Interval),
		Driver:    overlay.ID(p.Driver),
		Promise:   assign.PromiseFromProto(p.Promise),
		Incoming:  p.Incoming,
		Overrides: p.Overrides,
		MostFill:  p.MostFill,
		Copying:   p.Copying,
	})
	resp := r.responseTo(err)
	resp.TermClock = r.clock.Term()
	if err == nil {
		resp.Room = &report.Room
		resp.Prepared = &storepb.Prepared{
			Assignments: assign.MapToProto(report.Assignments),
			Incarnation: report.Incarnation,
			Digest:      &storepb.Digest{Count: report.Digest.Count, Hash: report.Digest.Hash},
			Bytes:       report.Bytes,
			Leaving:     !r.ring.Listed(r.ring.Self),
			Stopping:    r.stopping.Load(),
			Slow:        p.Promise == nil && r.replica.SyncsSlowly(),
		}
	}
	return resp
}

func reportOf(resp *storepb.Response) (*rules.Report, error) {
	p := resp.Prepared
	if p.Digest == nil {
		return nil, storeerr.ErrGarbled
	}
	return &rules.Report{
		Report:   assign.Report{Assignments: assign.MapFromProto(p.Assignments), Incarnation: p.Incarnation},
		Digest:   rules.Digest{Count: p.Digest.Count, Hash: p.Digest.Hash},
		Bytes:    p.Bytes,
		Room:     resp.GetRoom(),
		Leaving:  p.Leaving,
		Stopping: p.Stopping,
		Slow:     p.Slow,
	}, nil
}

func fillRequest(iv keyspace.Interval, f rules.Fill, by replica.Copying) *storepb.Request {
	fill := &storepb.Fill{Interval: iv.Proto(), Sources: assign.IDsToProto(f.Sources)}
	return &storepb.Request{Term: by.Term, SetAside: by.SetAside, Fill: fill}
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
		Promise:  assign.PromiseFromProto(p.Promise),
	}))
}

func commitRequest(c rules.Commit) *storepb.Request {
	return &storepb.Request{Commit: &storepb.Commit{Assignment: c.Assignment.Proto(c.Interval), Keep: c.Keep}}
}

// ServeCommit ends a hand-over on this node.
func (r *Runner) ServeCommit(c *replica.Copy, commit *storepb.Commit) *storepb.Response {
	iv, next := assign.FromProto(commit.Assignment)
	return r.responseTo(c.Commit(rules.Commit{Holding: assign.Holding{Interval: iv, Assignment: next}, Keep: commit.Keep}))
}

// ServeEstablish gives holders to an interval that has none, or accepts a loss there.
func (r *Runner) ServeEstablish(ctx context.Context, c *replica.Copy, e *storepb.Establish) *storepb.Response {
	override := rules.Override{Majority: e.AcceptLoss, Alone: e.AcceptLoss, Loss: e.AcceptLoss}
	return storepb.Outcome(r.Establish(ctx, c, keyspace.FromProto(e.Interval), override))
}

func (r *Runner) responseTo(err error) *storepb.Response {
	switch {
	case errors.Is(err, rules.ErrClaimed):
		return storepb.Refuse(storepb.Code_BUSY, "node %s is in another hand-over", r.ring.Self)
	case errors.Is(err, storeerr.ErrFull):
		return storepb.Refuse(storepb.Code_FULL, "node %s has no room for the interval", r.ring.Self)
	case errors.Is(err, rules.ErrStaleTerm):
		return &storepb.Response{Code: storepb.Code_STALE}
	}
	return storepb.Outcome(err)
}
