package disk

import (
	"encoding/binary"
	"slices"
	"sort"

	"github.com/cespare/xxhash/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

const (
	// recordWeight is what a record weighs beyond its bytes, so that balancing evens out counts too.
	recordWeight = 1 << 10
	// bucketWeight bounds what must be read at each end of an interval to summarise it.
	// A bucket is built up to this weight, and split at twice that.
	bucketWeight = 256 << 10
)

// A Summary adds up some records.
type Summary struct {
	Count int64  // tombstones included
	Live  int64  // not deleted, though perhaps expired
	Bytes int64  // see Record.StoredSize
	Hash  uint64 // the sum of the hashes of keys and versions
	Owing int64  // records that owe the point index something

	// These may be earlier than the truth, since removing a record does not raise them. 0 means none.
	NextExpiry      int64
	OldestTombstone uint64
}

// Weight returns the load that the records stand for.
func (s Summary) Weight() int64 { return s.Bytes + s.Count*recordWeight }

func (s Summary) expiresBy(now int64) bool { return s.NextExpiry != 0 && s.NextExpiry <= now }

func summarise(r *storepb.Record) Summary {
	var buf [32]byte
	for i, field := range [...]uint64{xxhash.Sum64(r.Key), r.Term, r.Clock, r.Writer} {
		binary.BigEndian.PutUint64(buf[8*i:], field)
	}
	s := Summary{Count: 1, Bytes: r.StoredSize(), Hash: xxhash.Sum64(buf[:])}
	if r.Deleted {
		s.OldestTombstone = diedAt(r)
	} else {
		s.Live, s.NextExpiry = 1, r.Expires
	}
	if r.Owes() {
		s.Owing = 1
	}
	return s
}

func (s *Summary) add(r *storepb.Record) { s.include(summarise(r)) }

func (s *Summary) include(o Summary) {
	s.Count += o.Count
	s.Live += o.Live
	s.Bytes += o.Bytes
	s.Hash += o.Hash
	s.Owing += o.Owing
	s.NextExpiry = earliest(s.NextExpiry, o.NextExpiry)
	s.OldestTombstone = earliest(s.OldestTombstone, o.OldestTombstone)
}

func (s *Summary) remove(r *storepb.Record) {
	o := summarise(r)
	s.Count -= o.Count
	s.Live -= o.Live
	s.Bytes -= o.Bytes
	s.Hash -= o.Hash
	s.Owing -= o.Owing
}

func earliest[T int64 | uint64](a, b T) T {
	if a == 0 || (b != 0 && b < a) {
		return b
	}
	return a
}

// A bucket summarises the records from a key up to the next bucket. The first starts at the empty key.
type bucket struct {
	from string
	Summary
}

func (t *Table) find(key string) int {
	return sort.Search(len(t.buckets), func(i int) bool { return t.buckets[i].from > key }) - 1
}

// span returns the buckets [i, j) that iv touches.
func (t *Table) span(iv keyspace.Interval) (i, j int) {
	i, j = t.find(iv.From), len(t.buckets)
	if iv.To != "" {
		j = sort.Search(j, func(j int) bool { return t.buckets[j].from >= iv.To })
	}
	return i, max(j, i+1)
}

// extent returns the interval of the buckets [i, j).
func (t *Table) extent(i, j int) keyspace.Interval {
	iv := keyspace.Interval{From: t.buckets[i].from}
	if j < len(t.buckets) {
		iv.To = t.buckets[j].from
	}
	return iv
}

func (t *Table) bytes() (total int64) {
	for _, b := range t.buckets {
		total += b.Bytes
	}
	return total
}

// account brings the buckets up to date with committed changes.
func (t *Table) account(changes [][2]*storepb.Record) error {
	t.recent = nil
	var heavy []string
	for _, change := range changes {
		old, r := change[0], change[1]
		key := r.GetKey()
		if r == nil {
			key = old.Key
		}
		b := &t.buckets[t.find(string(key))]
		before := b.Bytes
		if old != nil {
			b.remove(old)
			t.db.space.garbage.Add(old.StoredSize())
		}
		if r != nil {
			b.add(r)
		}
		t.db.bytes.Add(b.Bytes - before)
		if b.Weight() > 2*bucketWeight && b.Count > 1 {
			heavy = append(heavy, b.from)
		}
	}
	for _, from := range slices.Compact(heavy) {
		i := t.find(from)
		if err := t.rebuild(i, i+1); err != nil {
			return err
		}
	}
	return nil
}

// rebuild replaces the buckets [i, j) by reading their records.
func (t *Table) rebuild(i, j int) error {
	t.recent = nil
	fresh, err := t.divide(t.extent(i, j), bucketWeight)
	if err != nil {
		return err
	}
	for _, b := range t.buckets[i:j] {
		t.db.bytes.Add(-b.Bytes)
	}
	for _, b := range fresh {
		t.db.bytes.Add(b.Bytes)
	}
	if i > 0 && fresh[0].Count == 0 {
		fresh = nil
	}
	t.buckets = slices.Replace(t.buckets, i, j, fresh...)
	return nil
}

func (t *Table) resummarise(iv keyspace.Interval) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.rebuild(t.span(iv))
}

// divide reads iv and cuts it into one or more buckets of about the given weight.
func (t *Table) divide(iv keyspace.Interval, weight int64) ([]bucket, error) {
	out := []bucket{{from: iv.From}}
	var last []byte
	err := t.Each(iv, func(r *storepb.Record) bool {
		if out[len(out)-1].Weight() >= weight {
			out = append(out, bucket{from: keyspace.Separator(string(last), string(r.Key))})
		}
		out[len(out)-1].add(r)
		last = append(last[:0], r.Key...)
		return true
	})
	return out, err
}
