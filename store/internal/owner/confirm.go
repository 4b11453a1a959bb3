package owner

import (
	"context"
	"errors"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/task"
)

// services are the parts of a node that all types of this package use.
type services struct {
	life    *task.Life
	ring    *peers.Ring
	clock   *clock.Clock
	caller  *peers.Caller
	replica *replica.Replica
	client  *client.Client
}

// now returns the time by which expiry is judged in a holding.
func (s *services) now(h assign.Holding) int64 { return max(s.clock.Now(), h.Expired) }

// A Confirmer checks that this node was still the owner when it read its records.
type Confirmer struct{ services }

// Confirmed is called after reading a holding's records. It returns a refusal unless a majority confirms the term.
func (cf *Confirmer) Confirmed(ctx context.Context, c *replica.Copy, h assign.Holding) *storepb.Response {
	if err := cf.client.Confirm(c.Collection, h)(ctx); err != nil {
		if errors.Is(err, rules.ErrStaleTerm) {
			cf.replica.Needs.Add(h.Term, replica.Disputed)
		}
		return h.Refuse(storepb.Code_BUSY, "%v", err)
	}
	return cf.durable(c, h)
}

// durable waits until all that this node has shown is on its disk, and then checks that the holding is unchanged.
func (cf *Confirmer) durable(c *replica.Copy, h assign.Holding) *storepb.Response {
	if err := c.SyncShown(); err != nil {
		return storepb.Outcome(err)
	}
	return cf.unchanged(c, h)
}

// unchanged returns a refusal unless all of a holding is in the same term as before, and neither fenced nor in doubt.
func (cf *Confirmer) unchanged(c *replica.Copy, h assign.Holding) *storepb.Response {
	now := c.HoldingAt(h.From)
	if now.Assignment != nil && now.Term == h.Term && now.Steady() && now.Covers(h.Interval) {
		return nil
	}
	return refusalFor(cf.ring.Self, c, h.From, h, rules.Fenced)
}

// ConfirmRead is Confirmed, but with onlyChanges it asks no other holder, since a majority has just taken those
// changes. It still returns a refusal unless what was read is on disk and the holding is unchanged.
func (cf *Confirmer) ConfirmRead(ctx context.Context, c *replica.Copy, h assign.Holding, onlyChanges bool) *storepb.Response {
	if onlyChanges {
		return cf.durable(c, h)
	}
	return cf.Confirmed(ctx, c, h)
}

// ServeConfirm says whether this node is an unfenced holder of an interval in the given term.
func ServeConfirm(c *replica.Copy, term uint64, iv *storepb.Interval) *storepb.Response {
	if !c.Stands(keyspace.FromProto(iv), term) {
		return &storepb.Response{Code: storepb.Code_STALE}
	}
	return storepb.Outcome(c.SyncSeal())
}
