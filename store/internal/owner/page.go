package owner

import (
	"bytes"
	"cmp"
	"errors"
	"math"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/nearest"
	"github.com/trans-net/transnet/store/internal/predicate"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
)

const (
	// maxExamined bounds the records read for one page. Each KiB of a value that fails the predicate counts as one more.
	maxExamined = 50_000
	// missesBeforeSeek is how many records outside a box are stepped over before a seek, which costs more.
	missesBeforeSeek = 4
)

// A collector gathers the records of a scan's page.
type collector interface {
	// Add is given a record that is valid only during the call. It reports whether there is room for more.
	Add(r *storepb.Record) bool
	// Filter returns what further records must match, or nil.
	Filter() *layout.Filter
	Records() []*storepb.Record
}

func newCollector(l *layout.Layout, scan *storepb.Scan) (collector, error) {
	fields := scan.Read.Fields()
	switch {
	case len(scan.Min)+len(scan.Max)+len(scan.Near) == 0:
		return &plainPage{limit: scan.Limit, fields: fields}, nil
	case scan.Reverse:
		return nil, errors.New("a search by place cannot be reversed")
	case l.Schema.Role != storepb.Schema_INDEX:
		return nil, errors.New("only a point index can be searched by place")
	case len(scan.Near) > 0:
		if scan.Limit < 1 || scan.Limit > nearest.Max || math.IsNaN(scan.Radius) || scan.Radius < 0 {
			return nil, errors.New("the count or the radius of the nearest search is out of range")
		}
		if err := l.CheckPlace(scan.Near); err != nil {
			return nil, err
		}
		return nearest.New(l, nearest.Query{At: scan.Near, K: int(scan.Limit), Radius: scan.Radius, Fields: fields}), nil
	}
	box := point.Box{Min: scan.Min, Max: scan.Max}
	if err := l.CheckBox(box); err != nil {
		return nil, err
	}
	return &plainPage{limit: scan.Limit, fields: fields, box: l.Filter(box)}, nil
}

// A walk fills one page of a scan.
type walk struct {
	layout *layout.Layout
	scan   *storepb.Scan
	expiry *expiries
	page   collector
	wanted *predicate.Predicate

	examined    int
	deleted     [][]byte // see storepb.Page
	deletedSize int
}

// readPage answers a scan from a cursor over iv, which it closes.
func readPage(l *layout.Layout, scan *storepb.Scan, cursor *disk.Cursor, iv keyspace.Interval, expiry *expiries) *storepb.Response {
	page, errPage := newCollector(l, scan)
	wanted, errWanted := predicate.Parse(l, scan.Predicate)
	if err := cmp.Or(errPage, errWanted); err != nil {
		_ = cursor.Close() // it has not been used
		return storepb.Refuse(storepb.Code_INVALID, "%v", err)
	}
	if len(scan.Since) > 0 {
		cursor.SkipNothing()
	}
	w := &walk{layout: l, scan: scan, expiry: expiry, page: page, wanted: wanted}
	fill := w.forwards
	if scan.Reverse {
		fill = w.backwards
	}
	next := fill(cursor, iv)
	if err := cursor.Close(); err != nil {
		return storepb.Outcome(err)
	}
	return &storepb.Response{Page: &storepb.Page{Records: page.Records(), Next: []byte(next), Deleted: w.deleted}}
}

// visit takes a record of the span or the box, and reports whether the page has room for more.
func (w *walk) visit(r *storepb.Record) bool {
	z, id := r.Point, r.Key
	if w.layout.Schema.Role == storepb.Schema_INDEX {
		z, id = w.layout.SplitIndexKey(r.Key)
	}
	switch since := w.scan.Since; {
	case r.Deleted && len(since) > 0 && bytes.Compare(r.Revision, since) > 0:
		w.deleted, w.deletedSize = append(w.deleted, bytes.Clone(id)), w.deletedSize+len(id)+record.Overhead
		return w.deletedSize < record.PageSize
	case !w.expiry.live(r):
		return true
	case !w.wanted.Admits(z, r.Value):
		w.examined += len(r.Value) >> 10
		return true
	}
	return w.page.Add(r)
}

// forwards fills the page in key order, and returns where the next page starts.
func (w *walk) forwards(cursor *disk.Cursor, iv keyspace.Interval) (next string) {
	misses := 0
	for r := cursor.Next(); r != nil; {
		w.examined++
		filter, room := w.page.Filter(), true
		if filter == nil || filter.Match(r.Key) {
			misses, room = 0, w.visit(r)
		} else {
			misses++
		}
		if !room || w.examined >= maxExamined {
			return keyspace.After(string(r.Key))
		}
		if misses < missesBeforeSeek {
			r = cursor.Next()
			continue
		}
		ahead, ok := filter.Next(keyspace.After(string(r.Key)))
		if !ok {
			break
		}
		r, misses = cursor.Seek(ahead), 0
	}
	return iv.To
}

// backwards fills the page in reverse order, and returns where the unread part of iv ends.
func (w *walk) backwards(cursor *disk.Cursor, iv keyspace.Interval) (end string) {
	for r := cursor.Prev(); r != nil; r = cursor.Prev() {
		if w.examined++; !w.visit(r) || w.examined >= maxExamined {
			return string(r.Key)
		}
	}
	return iv.From
}

// withOutline adds where the next few pages of iv start, if the scan asks for that.
func withOutline(resp *storepb.Response, scan *storepb.Scan, records replica.Records, iv keyspace.Interval) *storepb.Response {
	if rest, more := iv.Rest(string(resp.Page.GetNext())); more && scan.Outline && !scan.Reverse {
		for _, key := range records.Outline(rest, record.PageSize, record.Overhead, record.PagesAhead) {
			resp.Page.Outline = append(resp.Page.Outline, &storepb.Sample{From: []byte(key)})
		}
	}
	return resp
}

// A plainPage collects records in key order, copying them into few allocations.
type plainPage struct {
	limit  uint64
	fields storepb.Fields
	box    *layout.Filter

	found []*storepb.Record
	size  int
	slab  []storepb.Record
	arena []byte
}

func (p *plainPage) Filter() *layout.Filter     { return p.box }
func (p *plainPage) Records() []*storepb.Record { return p.found }

func (p *plainPage) Add(r *storepb.Record) bool {
	if len(p.slab) == 0 {
		p.slab = make([]storepb.Record, min(len(p.found)+1, 128))
	}
	out := &p.slab[0]
	p.slab = p.slab[1:]
	out.Take(r, storepb.KeyField|p.fields)
	out.Unshare(p.clone)
	p.found = append(p.found, out)
	p.size += record.Overhead
	return p.size < record.PageSize && uint64(len(p.found)) != p.limit
}

func (p *plainPage) clone(b []byte) []byte {
	if len(b) == 0 {
		return nil
	}
	if len(b) > cap(p.arena)-len(p.arena) {
		p.arena = make([]byte, 0, max(len(b), min(p.size+256, 64<<10)))
	}
	start := len(p.arena)
	p.arena = append(p.arena, b...)
	p.size += len(b)
	return p.arena[start:len(p.arena):len(p.arena)]
}
