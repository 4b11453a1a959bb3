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

// AuditInterval is how often fellow holders compare everything that they share, in one small message.
const AuditInterval = 10 * time.Second

// maxTotals bounds the fellows whose digests an auditor remembers.
const maxTotals = 256

// An Auditor finds what no request would: a write that a holder has missed,
// or a hand-over that this node missed.
type Auditor struct {
	self    overlay.ID
	clock   *clock.Clock
	caller  *peers.Caller
	replica *replica.Replica
	totals  recent.Map[overlay.ID, knownTotal]
}

// A knownTotal is all that this node shares with a fellow, as it was after so many changes to the replica.
type knownTotal struct {
	shares  []share
	changes uint64
}

// NewAuditor returns the auditor of a node's copies.
func NewAuditor(self overlay.ID, clk *clock.Clock, caller *peers.Caller, local *replica.Replica) *Auditor {
	return &Auditor{self: self, clock: clk, caller: caller, replica: local, totals: recent.New[overlay.ID, knownTotal](maxTotals)}
}

// Audit compares digests with every fellow holder once.
func (a *Auditor) Audit(ctx context.Context) {
	task.InParallel(a.replica.Fellows(), func(id overlay.ID) error {
		err := a.auditWith(ctx, id)
		if err != nil {
			log.Debugw("audit failed", "node", a.self, "fellow", id, "err", err)
		}
		return err
	})
}

// auditWith leaves differing marks to a hand-over. Where only records differ, their owner sends what is missing.
func (a *Auditor) auditWith(ctx context.Context, fellow overlay.ID) error {
	found, err := a.compare(ctx, fellow, false)
	if err != nil || !found.data.any() {
		return err
	}
	for c, h := range a.replica.Holdings() {
		onlyData := found.data.concern(c) && !found.marks.concern(c)
		if onlyData && slices.Contains(h.Active(), fellow) && h.OwnedBy(a.self) && h.Steady() {
			x := Exchange{Caller: a.caller, Copy: c, Peer: fellow, Push: true, Copying: replica.Copying{Term: h.Term}}
			if err := x.Run(ctx, h.Interval); err != nil {
				return err
			}
		}
	}
	return nil
}

// A comparison says how another node's idea of what it shares with this one differs from this one's.
type comparison struct {
	marks, data differences
	sharesMore  bool // it counts this node as a holder of more intervals than this node knows of
	owes        bool // it has yet to hand this node something; only a greeting asks
}

// compare has both sides dispute the marks in which they differ. If they share many intervals and differ at all,
// it asks again share by share, so that one busy collection does not cast suspicion on the rest.
func (a *Auditor) compare(ctx context.Context, other overlay.ID, greeting bool) (comparison, error) {
	mine, err := a.sharesWith(other, 1)
	if err != nil {
		return comparison{}, err
	}
	audit := &storepb.Audit{Fellow: []byte(a.self), Greeting: greeting}
	count := sharesFor(mine[0].marks.Count)
	if count == 1 {
		audit.Marks = mine[0].marks
	}
	theirs, owes, err := a.ask(ctx, other, audit)
	if err == nil && count > 1 && !mine[0].equal(theirs[0]) {
		if mine, err = a.sharesWith(other, count); err != nil {
			return comparison{}, err
		}
		audit.Marks, audit.Shares = total(mine).marks, marksOf(mine)
		theirs, owes, err = a.ask(ctx, other, audit)
	}
	if err != nil {
		return comparison{}, err
	}
	found := comparison{
		marks:      differencesOf(marksOf(mine), marksOf(theirs)),
		data:       differencesOf(dataOf(mine), dataOf(theirs)),
		sharesMore: total(theirs).marks.Count > total(mine).marks.Count,
		owes:       owes,
	}
	a.dispute(other, found.marks)
	return found, nil
}

// sharesWith spares an idle node the walk over all its holdings.
func (a *Auditor) sharesWith(fellow overlay.ID, count int) ([]share, error) {
	changes := a.replica.Changes()
	if known, ok := a.totals.Get(fellow); ok && count == 1 && known.changes == changes {
		return known.shares, nil
	}
	shares, err := sharesWith(a.replica, fellow, count)
	if err == nil && count == 1 {
		a.totals.Add(fellow, knownTotal{shares, changes})
	}
	return shares, err
}

// ask returns the shares that were asked for, or else one for everything.
func (a *Auditor) ask(ctx context.Context, other overlay.ID, audit *storepb.Audit) (_ []share, owes bool, _ error) {
	resp, err := a.caller.Call(ctx, other, &storepb.Request{Audit: audit}, peers.Normal)
	if err == nil && !resp.OK() {
		err = &peers.Refusal{From: other, Response: resp}
	}
	if err != nil {
		return nil, false, err
	}
	reply := resp.Audited
	if count := max(len(audit.Shares), 1); len(reply.Marks) != count || len(reply.Data) != count {
		return nil, false, storeerr.ErrGarbled
	}
	a.clock.Observe(resp.TermClock)
	return sharesIn(reply), reply.Owes, nil
}

func (a *Auditor) dispute(fellow overlay.ID, marks differences) {
	if !marks.any() {
		return
	}
	for c, h := range a.replica.Holdings() {
		if h.HeldBy(fellow) && marks.concern(c) {
			a.replica.Needs.Add(h.Term, replica.Disputed)
		}
	}
}

// ServeAudit answers with the digests of what this node shares with a fellow.
// owes reports whether this node has yet to hand a node anything.
func (a *Auditor) ServeAudit(audit *storepb.Audit, owes func(overlay.ID) bool) *storepb.Response {
	fellow, theirMarks := overlay.ID(audit.Fellow), audit.Shares
	if len(theirMarks) == 0 && audit.Marks != nil {
		theirMarks = []*storepb.Digest{audit.Marks}
	}
	owing := audit.Greeting && owes(fellow) // first, so that a hand-over in between shows in the digests
	mine, err := a.sharesWith(fellow, max(len(theirMarks), 1))
	if err != nil {
		return storepb.Outcome(err)
	}
	a.dispute(fellow, differencesOf(theirMarks, marksOf(mine)))
	reply := &storepb.Audited{Marks: marksOf(mine), Data: dataOf(mine), Owes: owing}
	return &storepb.Response{TermClock: a.clock.Term(), Audited: reply}
}
