package store

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// encodeRecord checks a caller's record, and returns it as an owner expects it.
func encodeRecord(l *layout.Layout, r Record) (*storepb.Record, error) {
	key, err := l.Key(r.Key)
	if err == nil && len(r.Value) > MaxValueSize {
		err = fmt.Errorf("the value has %d bytes, and the limit is %d", len(r.Value), MaxValueSize)
	}
	if err == nil {
		err = l.CheckPoint(r.Point)
	}
	if err == nil && len(r.Writer) > overlay.MaxIDLength {
		err = errors.New("the writer is no peer ID")
	}
	if err != nil {
		return nil, storeerr.Invalid(err)
	}
	encoded := &storepb.Record{Key: key, Value: r.Value}
	if l.Schema.Owned {
		encoded.OwnedBy = []byte(r.Writer)
	}
	if len(r.Point) > 0 {
		encoded.Point = point.Append(nil, r.Point)
	}
	switch {
	case r.Expires.IsZero():
	case r.Expires.After(time.Unix(0, math.MaxInt64)):
		encoded.Expires = math.MaxInt64
	case r.Expires.Unix() <= 0:
		encoded.Expires = 1
	default:
		encoded.Expires = r.Expires.UnixNano()
	}
	return encoded, nil
}

// encodeBatch returns the records sorted by key. Of records with the same key it keeps the last.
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
	slices.SortStableFunc(encoded, (*storepb.Record).CompareKey)
	last := encoded[:0]
	for i, r := range encoded {
		if i+1 == len(encoded) || !bytes.Equal(r.Key, encoded[i+1].Key) {
			last = append(last, r)
		}
	}
	return last, nil
}

// decodeRecord returns a stored record, or an entry of a point index, as callers see it.
func decodeRecord(l *layout.Layout, r *storepb.Record) Record {
	key, z := r.Key, r.Point
	if l.Schema.Role == storepb.Schema_INDEX {
		z, key = l.SplitIndexKey(key)
	}
	// Records share the memory of their page, so Clip keeps a caller's append from overwriting the next record.
	out := Record{Key: l.UserKey(slices.Clip(key)), Value: slices.Clip(r.Value), Point: l.Point(z), Writer: peer.ID(r.OwnedBy)}
	if !r.Deleted {
		out.Version = versionOf(l, r.CurrentRevision())
	}
	if r.Expires != 0 {
		out.Expires = time.Unix(0, r.Expires)
	}
	return out
}

// versionOf returns a revision as callers see it. It is empty in an available collection, where it is unreliable.
func versionOf(l *layout.Layout, revision []byte) Version {
	if l.Available() {
		return ""
	}
	return Version(hex.EncodeToString(revision))
}

// Check returns an error if v does not have the form of a version.
func (v Version) Check() error {
	_, err := v.revision()
	return err
}

func (v Version) revision() ([]byte, error) {
	revision, err := hex.DecodeString(string(v))
	if err != nil || len(revision) != record.RevisionSize {
		return nil, storeerr.Invalidf("%.80q is not a version: those have %d hexadecimal digits, as a put gives them",
			v, 2*record.RevisionSize)
	}
	return revision, nil
}
