package store

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
)

// debtGrace is how long a record's debts to the index are left to the write that made them.
// By then an audit has spread a write that reached one holder only, so its entry will not outlive it.
const debtGrace = 2*auditInterval + 5*time.Second

// indexOf returns the point index of a collection.
func (s *Store) indexOf(ctx context.Context, c *collection) (*collection, error) {
	l := c.layout()
	if !l.HoldsPoints() {
		return nil, invalidf("%v holds plain keys, not points", c)
	}
	id := layout.ID(l.Name, layout.WithRole(l.Schema, storepb.Schema_INDEX))
	if s.registry.get(id) == nil {
		if _, err := s.readCatalog(ctx, l.Name); err != nil {
			return nil, err
		}
	}
	if index := s.registry.get(id); index != nil {
		return index, nil
	}
	return nil, incompletef("the catalog has lost the point index of %v", c)
}

// payIndex writes what records owe their index, and then tells their holders so.
// An entry has its record's version, so paying late, twice or from an outdated copy does no harm.
func (s *Store) payIndex(ctx context.Context, c *collection, records []*storepb.Record, holders []nodeID, minCopies uint32) error {
	index, err := s.indexOf(ctx, c)
	if err != nil {
		return err
	}
	var entries, paid []*storepb.Record
	for _, r := range records {
		if !r.Owes() {
			continue
		}
		entry := func(z []byte) *storepb.Record {
			e := r.Version()
			e.Key = index.layout().IndexKey(z, r.Key)
			entries = append(entries, e)
			return e
		}
		for _, z := range r.StalePoints {
			entry(z).Deleted = true
		}
		if r.Unindexed {
			e := entry(r.Point)
			e.Value, e.Expires, e.Deleted = r.Value, r.Expires, r.Deleted
		}
		receipt := r.Version()
		receipt.StalePoints = r.StalePoints
		paid = append(paid, receipt)
	}
	if len(paid) == 0 {
		return nil
	}
	slices.SortFunc(entries, func(a, b *storepb.Record) int { return bytes.Compare(a.Key, b.Key) })
	if _, err := s.write(ctx, index, entries, &storepb.Write{Versioned: true, MinCopies: minCopies}); err != nil {
		return err
	}
	// A holder that misses the receipt only pays again.
	inParallel(holders, func(id nodeID) error {
		_, err := s.tell(ctx, id, c, &storepb.Request{Indexed: &storepb.Records{Records: paid}}, hasty)
		return err
	})
	return nil
}

// payOldDebts pays what a crash, a failed write or a repair left owing in iv.
func (s *Store) payOldDebts(c *collection, iv keyspace.Interval) error {
	for _, stretch := range c.table.Owing(iv) {
		var owing []*storepb.Record
		now := s.clock.now()
		err := c.table.Each(stretch, func(r *storepb.Record) bool {
			if age := time.Duration(now - int64(r.Clock)); r.Owes() && age.Abs() > debtGrace {
				owing = append(owing, r.CloneVT())
			}
			return true
		})
		if err == nil && len(owing) > 0 {
			err = s.payIndex(s.ctx, c, owing, []nodeID{s.self}, 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
