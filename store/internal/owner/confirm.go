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

// now returns the time by which the values of a holding expire.
func (s *services) now(h assign.Holding) int64 { return max(s.clock.Now(), h.Expired) }

// A Confirmer tells whether what an owner has seen is current.
type Confirmer struct{ services }

// Confirmed follows the owner's look at the records of a holding. It returns a refusal unless what was seen is current.
func (cf *Confirmer) Confirmed(ctx context.Context, c *replica.Copy, h assign.Holding) *storepb.Response {
	if err := cf.client.Confirm(c.Collection, h)(ctx); err != nil {
		if errors.Is(err, rules.ErrStaleTerm) {
			cf.replica.Needs.Add(h.Term, replica.Disputed)
		}
		return h.Refuse(storepb.Code_BUSY, "%v", err)
	}
	return cf.durable(c, h)
}

// durable is unchanged, once all that this node has shown is on its disk.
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

// Vouch follows a watcher's look at the records of a holding. It returns a refusal unless what was seen is
// on disk, and was this node's to show. Changes need no majority: they have just had one.
func (cf *Confirmer) Vouch(ctx context.Context, c *replica.Copy, h assign.Holding, onlyChanges bool) *storepb.Response {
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
