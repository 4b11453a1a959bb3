package repair

import (
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

// AuditInterval is how often fellow holders compare everything that they share, in one small message.
const AuditInterval = 10 * time.Second

// An Auditor finds what no request would: a write that reached only some holders,
// or a hand-over that this node missed.
type Auditor struct {
	self    overlay.ID
	clock   *clock.Clock
	caller  *peers.Caller
	replica *replica.Replica
}

// NewAuditor returns the auditor of a node's copies.
func NewAuditor(self overlay.ID, clk *clock.Clock, caller *peers.Caller, local *replica.Replica) *Auditor {
	return &Auditor{self: self, clock: clk, caller: caller, replica: local}
}

// Audit compares digests with every fellow holder once.
func (a *Auditor) Audit(ctx context.Context) {
	a.replica.DisputeIncomplete()
	fellows := map[overlay.ID]bool{}
	for _, h := range a.replica.Holdings() {
		for _, id := range h.Holders {
			fellows[id] = true
		}
	}
	delete(fellows, a.self)
	task.InParallel(slices.Collect(maps.Keys(fellows)), func(id overlay.ID) error {
		err := a.auditWith(ctx, id)
		if err != nil {
			log.Debugw("audit failed", "node", a.self, "fellow", id, "err", err)
		}
		return err
	})
}

// auditWith leaves differing marks to a hand-over. Where only records differ, their owner evens them out.
func (a *Auditor) auditWith(ctx context.Context, fellow overlay.ID) error {
	found, err := a.compare(ctx, fellow, false)
	if err != nil || !found.sameMarks || found.sameData {
		return err
	}
	for c, h := range a.replica.Holdings() {
		if h.HeldBy(fellow) && h.OwnedBy(a.self) && h.Steady() && !c.Strict() {
			x := Exchange{Caller: a.caller, Copy: c, Peer: fellow, Pull: true, Push: true}
			if err := x.Run(ctx, h.Interval); err != nil {
				return err
			}
		}
	}
	return nil
}

// A comparison says how another node's idea of what it shares with this one differs from this one's.
type comparison struct {
	sameMarks, sameData bool
	sharesMore          bool // it counts this node as a holder of more intervals than this node knows of
	owes                bool // it has yet to hand this node something; only a greeting asks
}

func (a *Auditor) compare(ctx context.Context, other overlay.ID, greeting bool) (comparison, error) {
	marks, data, err := a.digests(other)
	if err != nil {
		return comparison{}, err
	}
	req := &storepb.Request{Audit: &storepb.Audit{Fellow: []byte(a.self), Marks: marks, Greeting: greeting}}
	theirs, err := a.caller.Call(ctx, other, req, peers.Normal)
	if err != nil {
		return comparison{}, err
	}
	if len(theirs.Digests) != 2 {
		return comparison{}, storeerr.ErrGarbled
	}
	a.clock.Observe(theirs.TermClock)
	found := comparison{
		sameMarks:  marks.EqualVT(theirs.Digests[0]),
		sameData:   data.EqualVT(theirs.Digests[1]),
		sharesMore: theirs.Digests[0].Count > marks.Count,
		owes:       theirs.Incomplete,
	}
	if !found.sameMarks {
		a.dispute(other)
	}
	return found, nil
}

func (a *Auditor) dispute(fellow overlay.ID) {
	for _, h := range a.replica.Holdings() {
		if h.HeldBy(fellow) {
			a.replica.Disputes.Add(h.Term)
		}
	}
}

// ServeAudit answers with the digests of what this node shares with a fellow.
// owes reports whether this node has yet to hand a node anything.
func (a *Auditor) ServeAudit(audit *storepb.Audit, owes func(overlay.ID) bool) *storepb.Response {
	fellow := overlay.ID(audit.Fellow)
	owing := audit.Greeting && owes(fellow) // first, so that a hand-over in between shows in the digests
	marks, data, err := a.digests(fellow)
	if err != nil {
		return storepb.Outcome(err)
	}
	if audit.Marks != nil && !audit.Marks.EqualVT(marks) {
		a.dispute(fellow)
	}
	return &storepb.Response{Digests: []*storepb.Digest{marks, data}, TermClock: a.clock.Term(), Incomplete: owing}
}

func (a *Auditor) digests(fellow overlay.ID) (marks, data *storepb.Digest, err error) {
	marks, data = new(storepb.Digest), new(storepb.Digest)
	for c, h := range a.replica.Holdings() {
		if !h.HeldBy(fellow) || h.Outvoted { // on which no agreement can be had
			continue
		}
		sum, err := c.Records().Summary(h.Interval)
		if err != nil {
			return nil, nil, err
		}
		identity := binary.BigEndian.AppendUint64(nil, c.ID)
		identity = binary.BigEndian.AppendUint64(identity, h.Term)
		identity = append(identity, h.From+h.To...)
		marks.Count++
		marks.Hash += xxhash.Sum64(identity)
		if !c.Strict() { // whose records move only in hand-overs
			data.Count += uint64(sum.Count)
			data.Hash += sum.Hash
		}
	}
	return marks, data, nil
}
