package sweep

import (
	"context"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/repair"
	"github.com/trans-net/transnet/store/internal/replica"
)

// dropAllOrphans drops the records of an interval that this node does not hold.
func (s *Sweeper) dropAllOrphans(ctx context.Context, c *replica.Copy, iv keyspace.Interval) error {
	for more := true; more; {
		first, found, err := firstKey(c.Records(), iv)
		if !found {
			return err
		}
		iv.From = first
		a, err := s.Client.Measure(ctx, c.Collection, iv, 0)
		if err != nil {
			return err
		}
		// Until the holders are the wanted ones, the orphans may still be needed.
		if a.Measured.Settled && !a.Holding.HeldBy(s.Ring.Self) {
			if err := s.dropOrphans(ctx, c, iv.Intersect(a.Holding.Interval), a.Holding.Assignment); err != nil {
				return err
			}
		}
		iv, more = iv.Rest(a.Holding.To)
	}
	return nil
}

// firstKey returns the first key in iv. It asks the summary first, so that an idle node reads no records.
func firstKey(records replica.Records, iv keyspace.Interval) (key string, found bool, err error) {
	held, err := records.Summary(iv)
	if err != nil || held.Count == 0 {
		return "", false, err
	}
	err = records.Each(iv, func(r *storepb.Record) bool {
		key, found = string(r.Key), true
		return false
	})
	return key, found && err == nil, err
}

// dropOrphans drops iv, whose holders have all of their own history. It first sets aside records of another history.
func (s *Sweeper) dropOrphans(ctx context.Context, c *replica.Copy, iv keyspace.Interval, m *assign.Assignment) error {
	if mine := c.HoldingAt(iv.From); !c.Available() && m.History > 0 && (mine.Assignment == nil || mine.History != m.History) {
		x := repair.Exchange{Caller: s.Caller, Copy: c, Peer: m.Holders[0], Trim: true}
		x.SetAside = true
		if err := x.Run(ctx, iv); err != nil {
			return err
		}
	}
	orphans, err := c.Records().Summary(iv)
	if err != nil {
		return err
	}
	return c.DropOrphans(iv, orphans.Hash)
}
