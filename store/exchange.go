package store

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

const (
	// An interval with at most leafRecords is compared key by key, and a larger one is cut into about fanOut parts.
	leafRecords = 64
	fanOut      = 16
	maxCompared = 256 // intervals in a Compare, and versions in a Fetch
)

var errGarbled = errors.New("the answer does not fit the question")

// A counter tallies the records that repair has brought to this node.
type counter struct{ records, bytes atomic.Int64 }

// An exchange evens out an interval between this node and a peer, at a cost that follows their differences.
type exchange struct {
	*Store
	c          *collection
	peer       nodeID
	pull, push bool
	// A record that one side lacks and that is below that side's horizon was deleted and purged there.
	horizon, peerHorizon uint64

	moved int
}

func (x *exchange) send(ctx context.Context, req *storepb.Request) (*storepb.Response, error) {
	return x.require(ctx, x.peer, x.c, req, tolerant)
}

func (x *exchange) run(ctx context.Context, intervals ...keyspace.Interval) error {
	for batch := range slices.Chunk(intervals, maxCompared) {
		compare := &storepb.Compare{}
		for _, iv := range batch {
			compare.Intervals = append(compare.Intervals, iv.Proto())
		}
		resp, err := x.send(ctx, &storepb.Request{Compare: compare})
		if err != nil {
			return err
		}
		if len(resp.Digests) != len(batch) {
			return errGarbled
		}
		for i, iv := range batch {
			if err := x.even(ctx, iv, resp.Digests[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (x *exchange) even(ctx context.Context, iv keyspace.Interval, theirs *storepb.Digest) error {
	mine, err := x.c.table.Summary(iv)
	switch {
	case err != nil:
		return err
	case mine.Hash == theirs.Hash && uint64(mine.Count) == theirs.Count:
		return nil
	case theirs.Count == 0 && x.peerHorizon == 0:
		return x.pushAll(ctx, iv)
	case mine.Count == 0 && !x.pull:
		return nil
	case mine.Count <= leafRecords:
		return x.evenLeaf(ctx, iv)
	}
	samples, err := x.c.table.Samples(iv, mine.Weight()/fanOut)
	if err != nil {
		return err
	}
	if len(samples) == 1 {
		return x.even(ctx, iv, theirs) // the records went away meanwhile
	}
	return x.run(ctx, partsOf(samples, iv.To)...)
}

func partsOf(samples []disk.Sample, end string) []keyspace.Interval {
	parts := make([]keyspace.Interval, len(samples))
	for i := len(samples) - 1; i >= 0; i-- {
		parts[i], end = keyspace.Interval{From: samples[i].From, To: end}, samples[i].From
	}
	return parts
}

func (x *exchange) pushAll(ctx context.Context, iv keyspace.Interval) error {
	for more := x.push; more; {
		var page recordPage
		if err := x.c.table.Each(iv, func(r *storepb.Record) bool { return !page.add(r) }); err != nil {
			return err
		}
		if err := x.pushPage(ctx, page.records); err != nil || !page.full() {
			return err
		}
		iv, more = iv.Rest(page.next())
	}
	return nil
}

func (x *exchange) pushPage(ctx context.Context, records []*storepb.Record) error {
	if len(records) == 0 {
		return nil
	}
	x.moved += len(records)
	_, err := x.send(ctx, &storepb.Request{Merge: &storepb.Records{Records: records}})
	return err
}

// evenLeaf shows the peer the versions that this node has, and deals with each difference.
func (x *exchange) evenLeaf(ctx context.Context, iv keyspace.Interval) error {
	for more := true; more; {
		fetch, asked := &storepb.Fetch{VersionsOnly: !x.pull}, iv
		err := x.c.table.Each(iv, func(r *storepb.Record) bool {
			if len(fetch.Have) == maxCompared {
				asked.To = string(r.Key)
				return false
			}
			fetch.Have = append(fetch.Have, r.Version().CloneVT())
			return true
		})
		if err != nil {
			return err
		}
		fetch.Interval = asked.Proto()
		resp, err := x.send(ctx, &storepb.Request{Fetch: fetch})
		if err != nil {
			return err
		}
		if err := errors.Join(x.take(ctx, fetch.Have, resp.Records), x.give(ctx, fetch.Have, resp)); err != nil {
			return err
		}
		if len(resp.Next) > 0 && string(resp.Next) <= iv.From {
			return errGarbled
		}
		iv, more = iv.Rest(keyspace.MinEnd(string(resp.Next), asked.To))
	}
	return nil
}

func findKey(sorted []*storepb.Record, key []byte) (int, bool) {
	return slices.BinarySearchFunc(sorted, key, func(r *storepb.Record, key []byte) int { return bytes.Compare(r.Key, key) })
}

// take stores the peer's newer records, but has it set aside those that were purged here.
func (x *exchange) take(ctx context.Context, have, theirs []*storepb.Record) error {
	if len(theirs) == 0 || !x.pull {
		return nil
	}
	if err := checkRecords(theirs); err != nil {
		return err
	}
	var newer, purged []*storepb.Record
	for _, r := range theirs {
		if _, had := findKey(have, r.Key); !had && r.Clock < x.horizon {
			purged = append(purged, r.Version())
		} else {
			newer = append(newer, r)
		}
	}
	x.moved += len(newer)
	err := x.repair(x.c, newer)
	if err == nil && len(purged) > 0 {
		_, err = x.send(ctx, &storepb.Request{SetAside: &storepb.Records{Records: purged, Horizon: x.horizon}})
	}
	return err
}

// give sends what the peer lacks, but sets aside what was purged there.
func (x *exchange) give(ctx context.Context, have []*storepb.Record, resp *storepb.Response) error {
	var page recordPage
	var purged []*storepb.Record
	for _, version := range have {
		among := func(keys [][]byte) bool {
			_, ok := slices.BinarySearchFunc(keys, version.Key, bytes.Compare)
			return ok
		}
		missing := among(resp.Missing)
		if missing && version.Clock < x.peerHorizon {
			purged = append(purged, version)
			continue
		}
		// An outdated point is replaced even on a node that is about to drop it, which then owes the index a delete.
		if wanted := missing && x.push || among(resp.Older) && (x.push || x.c.layout().HoldsPoints()); !wanted {
			continue
		}
		r, err := x.c.table.Get(version.Key)
		if err == nil && r != nil && page.add(r) {
			err, page = x.pushPage(ctx, page.records), recordPage{}
		}
		if err != nil {
			return err
		}
	}
	return errors.Join(x.pushPage(ctx, page.records), x.retire(x.c, purged, x.peerHorizon))
}

// retire sets aside versions that a copy with the given horizon lacks. A holder that has purged as far
// has missed no such delete, and keeps them: the other copy was dropped by a rival hand-over meanwhile.
func (s *Store) retire(c *collection, versions []*storepb.Record, horizon uint64) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.table.SetAside(slices.DeleteFunc(slices.Clone(versions), func(r *storepb.Record) bool {
		_, m := c.marks().At(string(r.Key))
		return m.HeldBy(s.self) && m.Horizon >= horizon
	}))
}

// repair stores records that another holder has. They are durable after the next Sync.
func (s *Store) repair(c *collection, records []*storepb.Record) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := s.keepDescriptor(c); err != nil {
		return err
	}
	stored, err := c.table.Merge(records)
	s.repaired.records.Add(stored.Count)
	s.repaired.bytes.Add(stored.Bytes)
	return err
}
