package disk

import (
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// A Cursor walks a snapshot of some records in key order.
type Cursor struct {
	it      *pebble.Iterator
	prefix  []byte
	record  storepb.Record
	started bool
	skipper skipper
	err     error
}

// Cursor returns a cursor before the first record of iv. The caller must close it.
func (t *Table) Cursor(iv keyspace.Interval) *Cursor { return newCursor(t.db.pebble, t.prefix, iv) }

func newCursor(from pebble.Reader, prefix []byte, iv keyspace.Interval) *Cursor {
	lower, upper := bounds(prefix, iv)
	it, err := from.NewIter(&pebble.IterOptions{LowerBound: lower, UpperBound: upper})
	return &Cursor{it: it, prefix: prefix, err: err}
}

func bounds(prefix []byte, iv keyspace.Interval) (lower, upper []byte) {
	lower = append(slices.Clip(prefix), iv.From...)
	switch {
	case iv.Empty():
		return lower, lower
	case iv.To == "":
		return lower, []byte(keyspace.WithPrefix(string(prefix)).To)
	}
	return lower, append(slices.Clip(prefix), iv.To...)
}

// Next returns the next record, or nil at the end. The record is valid until the cursor moves.
func (c *Cursor) Next() *storepb.Record {
	switch {
	case c.err != nil:
		return nil
	case !c.started:
		return c.read(c.it.First())
	}
	switch dead, found := c.skipper.deadRange(&c.record); {
	case !found:
		return c.read(c.it.Next())
	case dead.To == "":
		return nil
	default:
		return c.Seek(dead.To)
	}
}

// Prev is Next for a walk from the end.
func (c *Cursor) Prev() *storepb.Record {
	switch {
	case c.err != nil:
		return nil
	case !c.started:
		return c.read(c.it.Last())
	}
	if dead, found := c.skipper.deadRange(&c.record); found {
		return c.read(c.it.SeekLT(append(slices.Clip(c.prefix), dead.From...)))
	}
	return c.read(c.it.Prev())
}

// Seek moves to the first record at or after key, and returns it as Next does.
func (c *Cursor) Seek(key string) *storepb.Record {
	if c.err != nil {
		return nil
	}
	return c.read(c.it.SeekGE(append(slices.Clip(c.prefix), key...)))
}

func (c *Cursor) read(valid bool) *storepb.Record {
	c.started = true
	if !valid {
		return nil
	}
	value, err := c.it.ValueAndErr()
	if err == nil {
		err = decode(&c.record, c.it.Key()[prefixSize:], value)
	}
	if err != nil {
		c.err = err
		return nil
	}
	return &c.record
}

// Close frees the cursor, and returns the error that ended it early, if any.
func (c *Cursor) Close() error {
	if c.it == nil {
		return c.err
	}
	return errors.Join(c.err, c.it.Close())
}

// Each calls visit with the records of iv until it returns false. A record is valid during its call.
func (t *Table) Each(iv keyspace.Interval, visit func(*storepb.Record) bool) error {
	c := t.Cursor(iv)
	for r := c.Next(); r != nil && visit(r); {
		r = c.Next()
	}
	return c.Close()
}

// deadBeforeSkip is how many dead records in a row a cursor steps over before it consults the buckets.
const deadBeforeSkip = 16

// A skipper takes a cursor past the buckets in which nothing is live, as at the head of a queue.
type skipper struct {
	table *Table // nil to skip nothing
	now   int64
	dead  int // dead records seen in a row
}

// SparseCursor is Cursor, but may pass over records that are deleted, or have expired by now.
func (t *Table) SparseCursor(iv keyspace.Interval, now int64) *Cursor {
	c := t.Cursor(iv)
	c.skipper = skipper{table: t, now: now}
	return c
}

// SkipNothing makes a sparse cursor an ordinary one.
func (c *Cursor) SkipNothing() { c.skipper = skipper{} }

// deadRange must be called with each record in turn. After every deadBeforeSkip dead records in a row, it looks for an
// interval around r in which no record is live.
func (s *skipper) deadRange(r *storepb.Record) (dead keyspace.Interval, found bool) {
	if s.table == nil || r.Live(s.now) {
		s.dead = 0
		return dead, false
	}
	s.dead++
	if s.dead%deadBeforeSkip != 0 {
		return dead, false
	}
	t := s.table
	t.mu.Lock()
	defer t.mu.Unlock()
	i := t.buckets.find(string(r.Key))
	if !t.buckets[i].deadBy(s.now) {
		return dead, false
	}
	j := i + 1
	for i > 0 && t.buckets[i-1].deadBy(s.now) {
		i--
	}
	for j < len(t.buckets) && t.buckets[j].deadBy(s.now) {
		j++
	}
	return t.buckets.extent(i, j), true
}
