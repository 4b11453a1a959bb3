package repair

import (
	"cmp"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
)

// ServeCompare answers with the digests of some intervals.
func ServeCompare(c *replica.Copy, req *storepb.Request) *storepb.Response {
	var digests []*storepb.Digest
	for _, iv := range req.Compare.Intervals {
		sum, err := c.Records().Summary(keyspace.FromProto(iv))
		if err != nil {
			return storepb.Outcome(err)
		}
		if req.Fenced && !c.FencedFor(keyspace.FromProto(iv), req.Term) {
			return &storepb.Response{Code: storepb.Code_STALE}
		}
		digests = append(digests, &storepb.Digest{Count: uint64(sum.Count), Hash: sum.Hash})
	}
	return &storepb.Response{Compared: &storepb.Compared{Digests: digests}}
}

// ServeFetch walks the sender's versions beside this node's records, and answers with the differences.
func ServeFetch(c *replica.Copy, req *storepb.Request) *storepb.Response {
	fetch := req.Fetch
	fetched, theirs := new(storepb.Fetched), fetch.Have
	page := record.Page{Limit: int(fetch.PageSize)}
	err := c.Records().Each(keyspace.FromProto(fetch.Interval), func(r *storepb.Record) bool {
		for len(theirs) > 0 && theirs[0].CompareKey(r) < 0 {
			fetched.Missing = append(fetched.Missing, theirs[0].Key)
			theirs = theirs[1:]
		}
		newer := true
		if len(theirs) > 0 && theirs[0].CompareKey(r) == 0 {
			order := r.CompareVersion(theirs[0])
			if order < 0 && !fetch.Exact {
				fetched.Older = append(fetched.Older, theirs[0].Key)
			}
			newer = order > 0 || order < 0 && fetch.Exact
			theirs = theirs[1:]
		}
		switch {
		case !fetch.VersionsOnly:
			return !newer || page.Add(r)
		case fetch.Exact:
			return !newer || page.Add(r.Version())
		}
		return len(theirs) > 0
	})
	if err != nil {
		return storepb.Outcome(err)
	}
	if req.Fenced && !c.FencedFor(keyspace.FromProto(fetch.Interval), req.Term) {
		return &storepb.Response{Code: storepb.Code_STALE}
	}
	fetched.Records = page.Records
	if page.Full() {
		fetched.Next = []byte(page.Next())
		theirs = nil // the remaining versions belong to the next page
	}
	for _, version := range theirs {
		fetched.Missing = append(fetched.Missing, version.Key)
	}
	return &storepb.Response{Fetched: fetched}
}

// ServeMerge stores pushed records. It syncs them, since the sender may drop its own next.
func ServeMerge(c *replica.Copy, req *storepb.Request) *storepb.Response {
	return storepb.Outcome(cmp.Or(c.Repair(req.Merge.Records, req.Merge.Exact, copyingOf(req)), c.Sync()))
}

// ServeTrim removes records that the sender lacks. It leaves the sync to the commit that follows.
func ServeTrim(c *replica.Copy, req *storepb.Request) *storepb.Response {
	return storepb.Outcome(c.Trim(req.Trim.Records, copyingOf(req)))
}

func copyingOf(req *storepb.Request) replica.Copying {
	return replica.Copying{Term: req.Term, SetAside: req.SetAside}
}
