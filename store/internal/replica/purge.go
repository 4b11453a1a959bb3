package replica

import (
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/rules"
)

// tombstoneGrace is the least time for which a tombstone is kept. A write that is retried for longer may be refused.
const tombstoneGrace = time.Minute

// NextWatermark returns the watermark for the next term of an interval that this node owns, or 0 if none is due.
// It waits until some tombstone is two grace periods old, so that purging costs at most one term in each period.
func (c *Copy) NextWatermark(iv keyspace.Interval) uint64 {
	r := c.replica
	h, grace := c.HoldingAt(iv.From), uint64(r.grace)
	watermark := uint64(r.clock.Now()) - grace
	if !h.OwnedBy(r.self) || len(c.table.Purgeable(iv, watermark-grace)) == 0 {
		return 0
	}
	for _, part := range c.table.Unindexed(iv) {
		err := c.table.Each(part, func(unindexed *storepb.Record) bool {
			if unindexed.Deleted && unindexed.IndexPending() {
				watermark = min(watermark, unindexed.Clock) // only this tombstone records the pending index update
			}
			return true
		})
		if err != nil {
			return 0
		}
	}
	if watermark < h.Watermark+grace {
		return 0
	}
	return watermark
}

// Purge removes the tombstones below the watermark of a holding, whose term a majority must have committed.
// It takes a little at a time, so that writes go on.
func (c *Copy) Purge(h assign.Holding) error {
	for _, part := range c.table.Purgeable(h.Interval, h.Watermark) {
		err := c.changeRecords(func(s rules.State) error {
			if !s.Stands(c.replica.self, part, h.Term) {
				return rules.ErrStaleTerm
			}
			// A merge of intervals can raise the watermark past a pending index update. Only the owner keeps those.
			return c.table.Purge(part, h.Watermark, h.OwnedBy(c.replica.self))
		})
		if err != nil {
			return err
		}
	}
	return nil
}
