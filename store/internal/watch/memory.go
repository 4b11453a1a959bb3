package watch

import (
	"encoding/binary"
	"slices"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// maxRemembered bounds the bytes of keys that all of a node's watches remember, with record.Overhead for each.
const maxRemembered = 256 << 20

var errTooManyKeys = storeerr.Invalidf(
	"this node's watches have reached their limit of %d MiB of keys: watch less, or through more nodes", maxRemembered>>20)

// A memory has a hash of each record that one watch has shown.
type memory struct {
	all   *atomic.Int64 // the total size of all memories on this node
	size  int64
	shown map[string]shown
}

type shown struct {
	hash    uint64
	listing int // the number of the listing in or after which the key was last seen
}

// note remembers a record or a tombstone, and reports whether it differs from what was shown before.
func (m *memory) note(r *storepb.Record, listing int) (bool, error) {
	before, known := m.shown[string(r.Key)]
	if r.Deleted {
		m.forget(string(r.Key))
		return known, nil
	}
	if !known && m.grow(len(r.Key)+record.Overhead) > maxRemembered {
		return false, errTooManyKeys
	}
	now := shown{hashOf(r), listing}
	m.shown[string(r.Key)] = now
	return !known || before.hash != now.hash, nil
}

// forgetUnlisted forgets the keys of iv that a finished listing did not have, and returns them in order.
func (m *memory) forgetUnlisted(iv keyspace.Interval, listing int) (gone []string) {
	for key, s := range m.shown {
		if s.listing != listing && iv.Contains(key) {
			gone = append(gone, key)
			m.forget(key)
		}
	}
	slices.Sort(gone)
	return gone
}

func (m *memory) forget(key string) {
	if _, known := m.shown[key]; known {
		delete(m.shown, key)
		m.grow(-len(key) - record.Overhead)
	}
}

func (m *memory) grow(by int) (all int64) {
	m.size += int64(by)
	return m.all.Add(int64(by))
}

func (m *memory) release() { m.all.Add(-m.size) }

func hashOf(r *storepb.Record) uint64 {
	var d xxhash.Digest
	d.Reset()
	// Within a collection only the value varies in length.
	for _, part := range [][]byte{binary.BigEndian.AppendUint64(nil, uint64(r.Expires)), r.Point, r.CurrentRevision(), r.Value} {
		_, _ = d.Write(part) // it never fails
	}
	return d.Sum64()
}
