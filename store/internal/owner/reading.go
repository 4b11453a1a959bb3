package owner

import (
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/replica"
)

// A reading is a get or a scan, apart from whether this node may answer it.
type reading struct {
	copy *replica.Copy
	req  *storepb.Request
	span keyspace.Interval // all that is asked for
	key  string            // whose holders have the answer
}

func readingOf(c *replica.Copy, req *storepb.Request) reading {
	if req.Get != nil {
		key := string(req.Get.Key)
		return reading{c, req, keyspace.Only(key), key}
	}
	span := keyspace.FromProto(req.Scan.Interval)
	if req.Scan.Reverse {
		return reading{c, req, span, span.Last()}
	}
	return reading{c, req, span, span.From}
}

// from returns what a holding has of the answer.
func (r reading) from(h mark.Holding, life *expiries) *storepb.Response {
	if r.req.Get != nil {
		return r.get(life)
	}
	return r.scan(r.span.Intersect(h.Interval), life)
}

func (r reading) get(life *expiries) *storepb.Response {
	found, err := r.copy.Records().Get(r.req.Get.Key)
	if err != nil {
		return storepb.Outcome(err)
	}
	reply := new(storepb.Found)
	if found != nil && life.live(found) {
		reply.Record = found.Only(r.req.Get.Read.Fields())
	}
	return &storepb.Response{Found: reply}
}

func (r reading) scan(held keyspace.Interval, life *expiries) *storepb.Response {
	scan, records := r.req.Scan, r.copy.Records()
	page, err := newCollector(r.copy.Layout(), scan)
	if err != nil {
		return storepb.Refuse(storepb.Code_INVALID, "%v", err)
	}
	fill := collect
	if scan.Reverse {
		fill = collectInReverse
	}
	next, err := fill(records, held, life, page)
	if err != nil {
		return storepb.Outcome(err)
	}
	reply := &storepb.Page{Records: page.Records(), Next: []byte(next)}
	if rest, more := held.Rest(next); more && scan.Outline && !scan.Reverse {
		reply.Outline = outline(records, rest)
	}
	return &storepb.Response{Page: reply}
}
