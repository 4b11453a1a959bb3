package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/layout"
)

// writeFanOut is how many owners one batch is written to at once.
const writeFanOut = 8

// Put stores records, creating a balanced collection if there is none of that name.
// It checks them all before it writes any. Of records with the same key the last one counts.
// A batch is not atomic: after an error some of it may be stored, and it is safe to put again.
func (s *Store) Put(ctx context.Context, name string, records []Record, opts WriteOptions) (Ack, error) {
	if err := opts.check(); err != nil || len(records) == 0 {
		return Ack{}, err
	}
	c, err := s.resolve(ctx, name)
	if errors.Is(err, ErrUnknownCollection) && !isRivalName(name) {
		c, err = s.createFor(ctx, name, records, opts)
	}
	if err != nil {
		return Ack{}, err
	}
	encoded, err := encodeBatch(c.layout(), records)
	if err != nil {
		return Ack{}, err
	}
	return s.write(ctx, c, encoded, opts.request(c))
}

// createFor makes the collection that a first write implies, unless that write would be refused.
func (s *Store) createFor(ctx context.Context, name string, records []Record, opts WriteOptions) (*collection, error) {
	l, err := Schema{Dims: len(records[0].Point)}.firstLayout(s.cfg.Space, name)
	if err == nil {
		_, err = encodeBatch(l, records)
	}
	if err != nil {
		return nil, err
	}
	return s.create(ctx, l, opts.MinCopies)
}

// Delete removes a key. One that is not there is no error.
func (s *Store) Delete(ctx context.Context, name string, key []byte, opts WriteOptions) (Ack, error) {
	if err := opts.check(); err != nil {
		return Ack{}, err
	}
	c, stored, err := s.resolveKey(ctx, name, key)
	if err != nil {
		return Ack{}, err
	}
	return s.write(ctx, c, []*storepb.Record{{Key: stored, Deleted: true}}, opts.request(c))
}

func (o WriteOptions) check() error {
	switch {
	case o.TTL < 0:
		return invalidf("the time to live, %v, is negative", o.TTL)
	case o.MinCopies < 0 || o.MinCopies > Copies:
		return invalidf("a write can ask for 1 to %d copies, not %d", Copies, o.MinCopies)
	}
	return nil
}

func (o WriteOptions) request(c *collection) *storepb.Write {
	return &storepb.Write{Id: rand.Uint64(), Ttl: int64(o.TTL), MinCopies: uint32(o.MinCopies), Points: c.layout().HoldsPoints()}
}

// encodeBatch returns the records sorted by key, each key once.
func encodeBatch(l *layout.Layout, records []Record) ([]*storepb.Record, error) {
	encoded := make([]*storepb.Record, len(records))
	for i, r := range records {
		e, err := encodeRecord(l, r)
		if err != nil && len(records) > 1 {
			err = fmt.Errorf("record %d, key %.40q: %w", i+1, r.Key, err)
		}
		if err != nil {
			return nil, err
		}
		encoded[i] = e
	}
	slices.SortStableFunc(encoded, func(a, b *storepb.Record) int { return bytes.Compare(a.Key, b.Key) })
	last := encoded[:0]
	for i, r := range encoded {
		if i+1 == len(encoded) || !bytes.Equal(r.Key, encoded[i+1].Key) {
			last = append(last, r)
		}
	}
	return last, nil
}

// write sends sorted records to their owners, under the options in w.
func (s *Store) write(ctx context.Context, c *collection, records []*storepb.Record, w *storepb.Write) (Ack, error) {
	if len(records) == 1 {
		return s.writeRun(ctx, c, records, w)
	}
	var mu sync.Mutex
	all := Ack{Copies: Copies}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(writeFanOut)
	for len(records) > 0 && ctx.Err() == nil {
		run := records[:runLength(c, records)]
		records = records[len(run):]
		group.Go(func() error {
			ack, err := s.writeRun(ctx, c, run, w.CloneVT())
			mu.Lock()
			defer mu.Unlock()
			all.Copies = min(all.Copies, ack.Copies)
			return err
		})
	}
	cancelled := context.Cause(ctx)
	if err := group.Wait(); err != nil {
		return Ack{}, err
	}
	if len(records) > 0 {
		return Ack{}, cancelled
	}
	return all, nil
}

// runLength returns how many of the first records fit one request and, as far as is known, have one owner.
func runLength(c *collection, records []*storepb.Record) int {
	first := string(records[0].Key)
	cached, _ := c.owners.at(first)
	together := c.layout().Piece(first).Intersect(cached)
	size := 0
	for i, r := range records {
		if size >= pageSize || i == maxWriteRecords || !together.Contains(string(r.Key)) {
			return i
		}
		size += int(r.StoredSize()) + recordOverhead
	}
	return len(records)
}

// writeRun writes records in order: each owner takes those at the front that are its own.
func (s *Store) writeRun(ctx context.Context, c *collection, records []*storepb.Record, w *storepb.Write) (Ack, error) {
	ack := Ack{Copies: Copies}
	e := &errand{c: c, req: &storepb.Request{Write: w}}
	for len(records) > 0 {
		e.key, w.Records = string(records[0].Key), records
		a, err := s.ask(ctx, e)
		if err == nil && (a.Written == 0 || int(a.Written) > len(records)) {
			err = e.failure(errGarbled)
		}
		if err != nil {
			return Ack{}, err
		}
		ack.Copies, records = min(ack.Copies, int(a.Copies)), records[a.Written:]
	}
	return ack, nil
}
