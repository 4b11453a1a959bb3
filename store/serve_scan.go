package store

import (
	"errors"
	"math"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
)

const (
	// pageSize is where a page of records ends. With one more record it fits any message.
	pageSize = 512 << 10
	// recordOverhead is about what a record takes in a page beyond its key and value.
	recordOverhead = 64
	// maxRecordSize leaves room beside the largest value for its version, history and debts.
	maxRecordSize = 2 * MaxValueSize
	// maxExamined bounds the work for one page where few records are live or match.
	maxExamined = 50_000
	// missesBeforeSeek is how many records outside a box are stepped over, which is cheaper than working out a seek.
	missesBeforeSeek = 4
)

// A collector gathers the records of a scan's page.
type collector interface {
	// add is given a record that is valid only during the call. It reports whether the page is full.
	add(r *storepb.Record) (full bool)
	// filter returns what further records must match, or nil.
	filter() *layout.Filter
	records() []*storepb.Record
}

func (s *Store) serveScan(c *collection, req *storepb.Request) *storepb.Response {
	page, err := newCollector(c.layout(), req.Scan)
	if err != nil {
		return refuse(storepb.Code_INVALID, "%v", err)
	}
	wanted := keyspace.FromProto(req.Scan.Interval)
	return s.serveRead(c, req, wanted.From, req.Scan.Read, func(h holding) (*storepb.Response, error) {
		next, err := collect(c, wanted.Intersect(h.Interval), s.clock.now(), page)
		return &storepb.Response{Records: page.records(), Next: []byte(next)}, err
	})
}

func newCollector(l *layout.Layout, scan *storepb.Scan) (collector, error) {
	plain := &plainPage{limit: scan.Limit, keysOnly: scan.Read.GetKeysOnly()}
	switch {
	case len(scan.Min)+len(scan.Max)+len(scan.Near) == 0:
		return plain, nil
	case l.Schema.Role != storepb.Schema_INDEX:
		return nil, errors.New("only a point index can be searched by place")
	case len(scan.Near) > 0:
		if scan.Limit < 1 || scan.Limit > MaxNearest || math.IsNaN(scan.Radius) || scan.Radius < 0 {
			return nil, errors.New("the count or the radius of the nearest search is out of range")
		}
		if err := l.CheckPlace(scan.Near); err != nil {
			return nil, err
		}
		return newNearest(l, scan.Near, int(scan.Limit), scan.Radius, plain.keysOnly), nil
	}
	box := point.Box{Min: scan.Min, Max: scan.Max}
	if err := l.CheckBox(box); err != nil {
		return nil, err
	}
	plain.box = l.Filter(box)
	return plain, nil
}

// collect fills a page from iv, and returns where the next one starts.
func collect(c *collection, iv keyspace.Interval, now int64, page collector) (next string, err error) {
	cursor := c.table.Cursor(iv)
	defer func() { err = cursor.Close() }()
	examined, misses := 0, 0
	for r := cursor.Next(); r != nil; {
		filter := page.filter()
		match := filter == nil || filter.Match(r.Key)
		examined++
		if match && r.Live(now) && page.add(r) || examined >= maxExamined {
			return keyspace.After(string(r.Key)), nil
		}
		if misses++; match {
			misses = 0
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

// A plainPage collects records in key order, copying them into few allocations.
type plainPage struct {
	limit    uint64
	keysOnly bool
	box      *layout.Filter

	found []*storepb.Record
	size  int
	slab  []storepb.Record
	arena []byte
}

func (p *plainPage) filter() *layout.Filter     { return p.box }
func (p *plainPage) records() []*storepb.Record { return p.found }

func (p *plainPage) add(r *storepb.Record) bool {
	if len(p.slab) == 0 {
		p.slab = make([]storepb.Record, min(len(p.found)+1, 128))
	}
	out := &p.slab[0]
	p.slab = p.slab[1:]
	out.Key, out.Point, out.Expires = p.copy(r.Key), p.copy(r.Point), r.Expires
	if !p.keysOnly {
		out.Value = p.copy(r.Value)
	}
	p.found = append(p.found, out)
	p.size += recordOverhead
	return p.size >= pageSize || uint64(len(p.found)) == p.limit
}

func (p *plainPage) copy(b []byte) []byte {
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
