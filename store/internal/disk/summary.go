package disk

import (
	"cmp"
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"github.com/trans-net/transnet/internal/storepb"
)

const (
	// recordWeight is what a record weighs beyond its bytes, so that balancing evens out counts too.
	recordWeight = 1 << 10
	// never is the expiry time of a value without a time to live. As an unsigned number it is after all other times.
	never = -1
)

// A Summary adds up some records.
type Summary struct {
	Count     int64  // tombstones included
	Live      int64  // not deleted, though perhaps expired
	Bytes     int64  // see Record.StoredSize
	Hash      uint64 // the sum of the hashes of keys and versions
	Unindexed int64  // records with a pending index update

	// These are lower bounds, since removing a record does not raise them. 0 means none.
	NextExpiry      int64
	OldestTombstone uint64
	// lastExpiry is an upper bound, since removing a record does not lower it.
	lastExpiry int64
}

// Weight returns the load that the records stand for.
func (s Summary) Weight() int64 { return s.Bytes + s.Count*recordWeight }

func (s Summary) expiresBy(now int64) bool { return s.NextExpiry != 0 && s.NextExpiry <= now }

// deadBy reports whether all the records are sure to be deleted, or to have expired by now.
func (s Summary) deadBy(now int64) bool {
	return s.Live == 0 || s.lastExpiry != never && s.lastExpiry <= now
}

func summarise(r *storepb.Record) Summary {
	var buf [32]byte
	for i, field := range [...]uint64{xxhash.Sum64(r.Key), r.Term, r.Clock, r.Writer} {
		binary.BigEndian.PutUint64(buf[8*i:], field)
	}
	s := Summary{Count: 1, Bytes: r.StoredSize(), Hash: xxhash.Sum64(buf[:])}
	if r.Deleted {
		s.OldestTombstone = diedAt(r)
	} else {
		s.Live, s.NextExpiry, s.lastExpiry = 1, r.Expires, cmp.Or(r.Expires, never)
	}
	if r.IndexPending() {
		s.Unindexed = 1
	}
	return s
}

func (s *Summary) add(r *storepb.Record) { s.include(summarise(r)) }

func (s *Summary) include(o Summary) {
	s.Count += o.Count
	s.Live += o.Live
	s.Bytes += o.Bytes
	s.Hash += o.Hash
	s.Unindexed += o.Unindexed
	s.NextExpiry = earliest(s.NextExpiry, o.NextExpiry)
	s.OldestTombstone = earliest(s.OldestTombstone, o.OldestTombstone)
	s.lastExpiry = int64(max(uint64(s.lastExpiry), uint64(o.lastExpiry)))
}

func (s *Summary) remove(r *storepb.Record) {
	o := summarise(r)
	s.Count -= o.Count
	s.Live -= o.Live
	s.Bytes -= o.Bytes
	s.Hash -= o.Hash
	s.Unindexed -= o.Unindexed
	if s.Live == 0 {
		s.NextExpiry, s.lastExpiry = 0, 0
	}
}

func earliest[T int64 | uint64](a, b T) T {
	if a == 0 || (b != 0 && b < a) {
		return b
	}
	return a
}
