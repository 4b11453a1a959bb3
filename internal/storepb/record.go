package storepb

import (
	"bytes"
	"cmp"
	binary "encoding/binary"
	"slices"
)

// Fields is a set of groups of a record's fields. Code that copies part of a record names groups, so a new field need
// only be listed in this file.
type Fields uint16

// The groups of fields.
const (
	KeyField      Fields = 1 << iota
	VersionFields        // term, clock and writer
	LifeFields           // deleted and expires
	PointField           // the coordinates
	ValueField           // the value
	OwnedByField         // the peer to which the key belongs
	RevisionField        // see Record.CurrentRevision
	HistoryFields        // the outcomes of the latest writes
	IndexFields          // the pending index updates

	// ContentFields are what a writer gives for a key.
	ContentFields = LifeFields | PointField | ValueField | OwnedByField
	AllFields     = ^Fields(0)
)

// Take sets some groups of fields to those of another record, whose memory it then shares.
func (r *Record) Take(from *Record, fields Fields) {
	if fields&KeyField != 0 {
		r.Key = from.Key
	}
	if fields&VersionFields != 0 {
		r.Term, r.Clock, r.Writer = from.Term, from.Clock, from.Writer
	}
	if fields&LifeFields != 0 {
		r.Deleted, r.Expires = from.Deleted, from.Expires
	}
	if fields&PointField != 0 {
		r.Point = from.Point
	}
	if fields&ValueField != 0 {
		r.Value = from.Value
	}
	if fields&OwnedByField != 0 {
		r.OwnedBy = from.OwnedBy
	}
	if fields&RevisionField != 0 {
		r.Revision = from.Revision
	}
	if fields&HistoryFields != 0 {
		r.Writes, r.Outcomes = from.Writes, from.Outcomes
	}
	if fields&IndexFields != 0 {
		r.Unindexed, r.StalePoints = from.Unindexed, from.StalePoints
	}
}

// Unshare replaces whatever the record may share with another by copies, using clone for its bytes.
func (r *Record) Unshare(clone func([]byte) []byte) {
	r.Key, r.Point, r.Value = clone(r.Key), clone(r.Point), clone(r.Value)
	r.Revision, r.OwnedBy = clone(r.Revision), clone(r.OwnedBy)
	r.Writes, r.Outcomes = slices.Clone(r.Writes), slices.Clone(r.Outcomes)
	r.StalePoints = slices.Clone(r.StalePoints)
	for i, p := range r.StalePoints {
		r.StalePoints[i] = clone(p)
	}
}

// Clone returns a copy that shares no memory with the record.
func (r *Record) Clone() *Record {
	clone := r.Only(AllFields)
	clone.Unshare(bytes.Clone)
	return clone
}

// Only returns a record with some groups of fields, which shares r's memory.
func (r *Record) Only(fields Fields) *Record {
	part := new(Record)
	part.Take(r, fields)
	return part
}

// Version returns a record with the key and version alone.
func (r *Record) Version() *Record { return r.Only(KeyField | VersionFields) }

// CompareVersion orders two records by version.
func (r *Record) CompareVersion(o *Record) int {
	return cmp.Or(cmp.Compare(r.Term, o.Term), cmp.Compare(r.Clock, o.Clock), cmp.Compare(r.Writer, o.Writer))
}

// CurrentRevision returns what callers know as the version: that of the write which gave the key its content.
func (r *Record) CurrentRevision() []byte {
	if len(r.Revision) > 0 {
		return r.Revision
	}
	return Revision(r.Term, r.Clock)
}

// Revision returns the revision of a write. Later revisions sort after earlier ones.
func Revision(term, clock uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, 16), term), clock)
}

// CompareKey orders two records by key.
func (r *Record) CompareKey(o *Record) int { return bytes.Compare(r.Key, o.Key) }

// Live reports whether the record has a value at now, in Unix nanoseconds.
func (r *Record) Live(now int64) bool {
	return !r.Deleted && (r.Expires == 0 || now < r.Expires)
}

// IndexPending reports whether the record has a pending update of the point index.
func (r *Record) IndexPending() bool {
	return r.Unindexed || len(r.StalePoints) > 0
}

// StoredSize is what the record counts for against a storage limit.
func (r *Record) StoredSize() int64 {
	return int64(len(r.Key) + len(r.Value) + len(r.Point))
}

// Fields returns what the reader gets of a record, beside its key.
func (r *Read) Fields() Fields {
	if r.GetKeysOnly() {
		return ContentFields&^ValueField | VersionFields | RevisionField
	}
	return ContentFields | VersionFields | RevisionField
}
