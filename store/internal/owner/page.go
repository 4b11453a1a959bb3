package owner

import (
	"errors"
	"math"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/nearest"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
)

const (
	// maxExamined bounds the work for one page where few records are live or match.
	maxExamined = 50_000
	// missesBeforeSeek is how many records outside a box are stepped over, which is cheaper than working out a seek.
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

// collect fills a page from iv, and returns where the next one starts.
func collect(records replica.Records, iv keyspace.Interval, life *expiries, page collector) (next string, err error) {
	cursor := records.SparseCursor(iv, life.settled)
	defer func() { err = cursor.Close() }()
	examined, misses := 0, 0
	for r := cursor.Next(); r != nil; {
		examined++
		filter, room := page.Filter(), true
		if filter == nil || filter.Match(r.Key) {
			misses = 0
			room = !life.live(r) || page.Add(r)
		} else {
			misses++
		}
		if !room || examined >= maxExamined {
			return keyspace.After(string(r.Key)), nil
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
	return iv.To, nil
}

// collectInReverse fills a page from the end of iv, and returns where what is left of it ends.
func collectInReverse(
	records replica.Records, iv keyspace.Interval, life *expiries, page collector,
) (end string, err error) {
	cursor := records.SparseCursor(iv, life.settled)
	defer func() { err = cursor.Close() }()
	examined := 0
	for r := cursor.Prev(); r != nil; r = cursor.Prev() {
		examined++
		if full := life.live(r) && !page.Add(r); full || examined >= maxExamined {
			return string(r.Key), nil
		}
	}
	return iv.From, nil
}

// outline says where the first few pages of iv start, but for the very first.
func outline(records replica.Records, iv keyspace.Interval) (starts []*storepb.Sample) {
	for _, key := range records.Outline(iv, record.PageSize, record.Overhead, record.PagesAhead) {
		starts = append(starts, &storepb.Sample{From: []byte(key)})
	}
	return starts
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
