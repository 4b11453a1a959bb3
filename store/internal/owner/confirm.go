package owner

import (
	"context"
	"errors"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/rules"
)

// Confirmed follows the owner's look at the records of a holding. It returns a refusal unless what was seen is current.
func (wr *Writer) Confirmed(ctx context.Context, c *replica.Copy, h mark.Holding) *storepb.Response {
	if err := wr.client.Confirm(c.Collection, h)(ctx); err != nil {
		if errors.Is(err, rules.ErrStaleTerm) {
			wr.replica.Needs.Add(h.Term, replica.Disputed)
		}
		return h.Refuse(storepb.Code_BUSY, "%v", err)
	}
	return wr.durable(c, h)
}

// durable is unchanged, once all that this node has shown is on its disk.
func (wr *Writer) durable(c *replica.Copy, h mark.Holding) *storepb.Response {
	if err := c.SyncShown(); err != nil {
		return storepb.Outcome(err)
	}
	return wr.unchanged(c, h)
}

// unchanged returns a refusal unless all of a holding is in the same term as before, and neither fenced nor in doubt.
func (wr *Writer) unchanged(c *replica.Copy, h mark.Holding) *storepb.Response {
	now := c.HoldingAt(h.From)
	if now.Mark != nil && now.Term == h.Term && now.Steady() && now.Covers(h.Interval) {
		return nil
	}
	return refusalFor(wr.ring.Self, c, h.From, h, rules.Fenced)
}

// Vouch follows a watcher's look at the records of a holding. It returns a refusal unless what was seen is
// on disk, and was this node's to show. Changes need no majority: they have just had one.
func (wr *Writer) Vouch(ctx context.Context, c *replica.Copy, h mark.Holding, onlyChanges bool) *storepb.Response {
	if onlyChanges {
		return wr.durable(c, h)
	}
	return wr.Confirmed(ctx, c, h)
}

// ServeConfirm says whether this node is an unfenced holder of an interval in the given term.
func ServeConfirm(c *replica.Copy, term uint64, iv *storepb.Interval) *storepb.Response {
	if !c.Stands(keyspace.FromProto(iv), term) {
		return &storepb.Response{Code: storepb.Code_STALE}
	}
	return storepb.Outcome(c.SyncSeal())
}
