// Package record has the limits on records, the outcomes by which retried writes are recognised, and the test for
// conflicts between histories. It also gathers records into pages that fit a message. It does no I/O.
package record

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
)

const (
	// MaxValueSize bounds a value.
	MaxValueSize = 1 << 20
	// MaxStoredKey allows for the position and the coordinates in front of an ID in a point index.
	MaxStoredKey = 8 + 8*point.MaxDims + layout.MaxKeySize
	// maxSize leaves room beside the largest value for its version, outcomes and pending index updates.
	maxSize = 2 * MaxValueSize

	// MaxPerWrite bounds the records of a write, so that they still fit a message with their versions and outcomes.
	MaxPerWrite = 2048
	// PageSize is where a page of records ends. With one more record it fits any message.
	PageSize = 512 << 10
	// PagesAhead is how many pages of a scan are asked for at once.
	PagesAhead = 16
	// Overhead is about what a record takes in a page beyond its key and value.
	Overhead = 64

	// BulkSize is the most bytes of records that can be sent without delaying other requests.
	BulkSize = 32 << 10
)

// Check returns an error if records from another node are not fit to be stored.
func Check(records []*storepb.Record) error {
	if len(records) == 0 {
		return errors.New("the request has no records")
	}
	var last []byte
	for i, r := range records {
		switch {
		case bytes.Compare(r.Key, last) <= 0:
			return errors.New("the records' keys are empty, repeated or out of order")
		case len(r.Key) > MaxStoredKey || len(r.Value) > MaxValueSize || r.SizeVT() > maxSize:
			return fmt.Errorf("record %d of the request is too large", i+1)
		}
		last = r.Key
	}
	return nil
}

// Bulky reports whether sending the records could delay other requests.
func Bulky(records []*storepb.Record) bool { return SizeOnTheWay(records) > BulkSize }

// SizeOnTheWay returns about how many bytes the records take in a message.
func SizeOnTheWay(records []*storepb.Record) (size int) {
	for _, r := range records {
		size += len(r.Key) + len(r.Value) + 8*len(r.Outcomes) + Overhead
	}
	return size
}

// LiveSize returns the room that the records need. Deletes need none.
func LiveSize(records []*storepb.Record) (size int64) {
	for _, r := range records {
		if !r.Deleted {
			size += r.StoredSize()
		}
	}
	return size
}

// Span returns the keys from the first of some sorted records to the last.
func Span(records []*storepb.Record) keyspace.Interval {
	first, last := records[0], records[len(records)-1]
	return keyspace.Interval{From: string(first.Key), To: keyspace.After(string(last.Key))}
}

// A Page collects whole records for another holder.
type Page struct {
	Records []*storepb.Record
	Limit   int // the size at which it ends, if that is above 0 and below PageSize
	size    int
}

// Add copies r, and reports whether there is room for more.
func (p *Page) Add(r *storepb.Record) bool {
	p.Records = append(p.Records, r.Clone())
	p.Count(r)
	return !p.Full()
}

// Count charges a record against the page's size without adding it, for one that the reader gets in another way.
func (p *Page) Count(r *storepb.Record) { p.size += r.SizeVT() + Overhead }

// Full reports whether the page has ended for want of room.
func (p *Page) Full() bool { return p.size >= PageSize || p.Limit > 0 && p.size >= p.Limit }

// Next returns where the page after this one starts.
func (p *Page) Next() string { return Span(p.Records).To }
