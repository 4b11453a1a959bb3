package repair

import (
	"context"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/recent"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

// AuditInterval is the pause between audits. An audit is one round of anti-entropy with each other holder.
const AuditInterval = 10 * time.Second

// maxTotals bounds the other holders whose digests the anti-entropy remembers.
const maxTotals = 256

// An AntiEntropy finds what no request would: a write that a holder has missed,
// or a hand-over that this node missed.
type AntiEntropy struct {
	self    overlay.ID
	clock   *clock.Clock
	caller  *peers.Caller
	replica *replica.Replica
	totals  recent.Map[overlay.ID, knownTotal]
}

// A knownTotal caches the digests of all that this node shares with another holder, until Replica.Changes rises.
type knownTotal struct {
	shares  *storepb.Audited // never modified
	changes uint64
}

// NewAntiEntropy returns the anti-entropy for a node's copies.
func NewAntiEntropy(self overlay.ID, clk *clock.Clock, caller *peers.Caller, local *replica.Replica) *AntiEntropy {
	return &AntiEntropy{self: self, clock: clk, caller: caller, replica: local, totals: recent.New[overlay.ID, knownTotal](maxTotals)}
}

// Audit compares digests with every other holder once.
func (a *AntiEntropy) Audit(ctx context.Context) {
	task.InParallel(a.replica.OtherHolders(), func(id overlay.ID) error {
		err := a.auditWith(ctx, id)
		if err != nil {
			log.Debugw("audit failed", "node", a.self, "holder", id, "err", err)
		}
		return err
	})
}

// auditWith leaves differing assignments to a hand-over. Where only records differ, their owner sends what is missing.
func (a *AntiEntropy) auditWith(ctx context.Context, otherHolder overlay.ID) error {
	found, err := a.compare(ctx, otherHolder, false)
	if err != nil || !found.data.any() {
		return err
	}
	for c, h := range a.replica.Holdings() {
		onlyData := found.data.concern(c) && !found.assignments.concern(c)
		if onlyData && slices.Contains(h.Active(), otherHolder) && h.OwnedBy(a.self) && h.Steady() {
			x := Exchange{Caller: a.caller, Copy: c, Peer: otherHolder, Push: true, Copying: replica.Copying{Term: h.Term}}
			if err := x.Run(ctx, h.Interval); err != nil {
				return err
			}
		}
	}
	return nil
}

// A comparison says how another node's idea of what it shares with this one differs from this one's.
type comparison struct {
	assignments, data differences
	sharesMore        bool // the other node counts this one as a holder of more intervals than this one knows of
	pending           bool // the other node has yet to hand this one an interval; only a greeting asks
}

// compare exchanges digests with a node, and both dispute the assignments in which they differ. If they differ and hold
// many intervals together, it asks again share by share, so that one busy collection does not implicate the rest.
func (a *AntiEntropy) compare(ctx context.Context, other overlay.ID, greeting bool) (comparison, error) {
	mine, err := a.sharesWith(other, 1)
	if err != nil {
		return comparison{}, err
	}
	audit := &storepb.Audit{OtherHolder: []byte(a.self), Greeting: greeting}
	count := sharesFor(mine.Assignments[0].Count)
	if count == 1 {
		audit.Assignments = mine.Assignments[0]
	}
	theirs, err := a.ask(ctx, other, audit)
	if err == nil && count > 1 && !sameShares(mine, theirs) {
		if mine, err = a.sharesWith(other, count); err != nil {
			return comparison{}, err
		}
		audit.Assignments, audit.Shares = total(mine.Assignments), mine.Assignments
		theirs, err = a.ask(ctx, other, audit)
	}
	if err != nil {
		return comparison{}, err
	}
	found := comparison{
		assignments: differencesOf(mine.Assignments, theirs.Assignments),
		data:        differencesOf(mine.Data, theirs.Data),
		sharesMore:  total(theirs.Assignments).Count > total(mine.Assignments).Count,
		pending:     theirs.HandOverPending,
	}
	a.dispute(other, found.assignments)
	return found, nil
}

// sharesWith caches the single share that covers everything, so that an idle node need not walk its holdings.
func (a *AntiEntropy) sharesWith(otherHolder overlay.ID, count int) (*storepb.Audited, error) {
	changes := a.replica.Changes()
	if known, ok := a.totals.Get(otherHolder); ok && count == 1 && known.changes == changes {
		return known.shares, nil
	}
	shares, err := sharesWith(a.replica, otherHolder, count)
	if err == nil && count == 1 {
		a.totals.Add(otherHolder, knownTotal{shares, changes})
	}
	return shares, err
}

// ask sends an audit, and returns the other node's shares: as many as the audit has, or else one for everything.
func (a *AntiEntropy) ask(ctx context.Context, other overlay.ID, audit *storepb.Audit) (*storepb.Audited, error) {
	resp, err := a.caller.Call(ctx, other, &storepb.Request{Audit: audit}, peers.Normal)
	if err == nil && !resp.OK() {
		err = &peers.Refusal{From: other, Response: resp}
	}
	if err != nil {
		return nil, err
	}
	reply := resp.Audited
	if count := max(len(audit.Shares), 1); len(reply.Assignments) != count || len(reply.Data) != count {
		return nil, storeerr.ErrGarbled
	}
	a.clock.Observe(resp.TermClock)
	return reply, nil
}

func (a *AntiEntropy) dispute(otherHolder overlay.ID, assignments differences) {
	if !assignments.any() {
		return
	}
	for c, h := range a.replica.Holdings() {
		if h.HeldBy(otherHolder) && assignments.concern(c) {
			a.replica.Needs.Add(h.Term, replica.Disputed)
		}
	}
}

// ServeAudit answers with the digests of what this node shares with another holder.
// pending reports whether this node has yet to hand an interval to a node.
func (a *AntiEntropy) ServeAudit(audit *storepb.Audit, pending func(overlay.ID) bool) *storepb.Response {
	otherHolder, theirAssignments := overlay.ID(audit.OtherHolder), audit.Shares
	if len(theirAssignments) == 0 && audit.Assignments != nil {
		theirAssignments = []*storepb.Digest{audit.Assignments}
	}
	isPending := audit.Greeting && pending(otherHolder) // first, so the digests include a hand-over that ends now
	mine, err := a.sharesWith(otherHolder, max(len(theirAssignments), 1))
	if err != nil {
		return storepb.Outcome(err)
	}
	a.dispute(otherHolder, differencesOf(theirAssignments, mine.Assignments))
	reply := &storepb.Audited{Assignments: mine.Assignments, Data: mine.Data, HandOverPending: isPending}
	return &storepb.Response{TermClock: a.clock.Term(), Audited: reply}
}
