package store

import (
	"bytes"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// A recordPage collects whole records for another holder.
type recordPage struct {
	records []*storepb.Record
	size    int
}

// add copies r, and reports whether the page is full.
func (p *recordPage) add(r *storepb.Record) bool {
	p.records = append(p.records, r.CloneVT())
	p.size += r.SizeVT() + recordOverhead
	return p.full()
}

func (p *recordPage) full() bool { return p.size >= pageSize }

// next returns where the page after this one starts.
func (p *recordPage) next() string { return keyspace.After(string(p.records[len(p.records)-1].Key)) }

func serveCompare(c *collection, compare *storepb.Compare) *storepb.Response {
	if len(compare.Intervals) > maxCompared {
		return refuse(storepb.Code_INVALID, "at most %d intervals can be compared at once", maxCompared)
	}
	resp := &storepb.Response{}
	for _, iv := range compare.Intervals {
		sum, err := c.table.Summary(keyspace.FromProto(iv))
		if err != nil {
			return outcome(err)
		}
		resp.Digests = append(resp.Digests, &storepb.Digest{Count: uint64(sum.Count), Hash: sum.Hash})
	}
	return resp
}

func serveFetch(c *collection, fetch *storepb.Fetch) *storepb.Response {
	if len(fetch.Have) > maxCompared {
		return refuse(storepb.Code_INVALID, "at most %d versions can be compared at once", maxCompared)
	}
	resp, have := &storepb.Response{}, fetch.Have
	var page recordPage
	err := c.table.Each(keyspace.FromProto(fetch.Interval), func(r *storepb.Record) bool {
		for len(have) > 0 && bytes.Compare(have[0].Key, r.Key) < 0 {
			resp.Missing, have = append(resp.Missing, have[0].Key), have[1:]
		}
		order := 1
		if len(have) > 0 && bytes.Equal(have[0].Key, r.Key) {
			if order = r.CompareVersion(have[0]); order < 0 {
				resp.Older = append(resp.Older, have[0].Key)
			}
			have = have[1:]
		}
		if fetch.VersionsOnly {
			return len(have) > 0
		}
		return order <= 0 || !page.add(r)
	})
	if err != nil {
		return outcome(err)
	}
	if resp.Records = page.records; page.full() {
		resp.Next = []byte(page.next())
		return resp
	}
	for _, version := range have {
		resp.Missing = append(resp.Missing, version.Key)
	}
	return resp
}
