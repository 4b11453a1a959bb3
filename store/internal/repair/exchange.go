// Package repair evens out the records of two nodes by comparing digests, at a cost in proportion to their differences.
// Hand-overs copy that way, and anti-entropy finds the differences that no request would. It calls peers and replica.
// Nothing calls back into it; [AntiEntropy.ServeAudit] is given a function of package handover.
package repair

import (
	"context"
	"slices"

	logging "github.com/ipfs/go-log/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

var log = logging.Logger("transnet/store")

const (
	// An interval with at most leafRecords is compared key by key, and a larger one is cut into about fanOut parts.
	leafRecords = 64
	fanOut      = 16
	// MaxCompared bounds the intervals in a Compare, and the versions in a Fetch.
	MaxCompared = 256
)

// An Exchange evens out this node's copy and a peer's.
type Exchange struct {
	Caller *peers.Caller
	Copy   *replica.Copy
	Peer   overlay.ID
	// An exchange pulls or pushes, and never both.
	Pull, Push bool
	// Exact makes the receiving side equal to the other, rather than giving it later versions only. With Pull this node
	// receives. Otherwise the peer does, but it is sent the keys that it lacks only with Push.
	Exact bool
	// Trim only removes the records that the peer lacks or has in an older version. It excludes Pull, Push and Exact.
	Trim   bool
	Fenced bool // every read fails unless the peer is still fenced for the term
	replica.Copying

	pace  pace // nil fetches as fast as it can
	parts *parts
}

// A pace sends a fetch once flow control allows it, and may shrink the page that the fetch asks for.
type pace func(ctx context.Context, fetch *storepb.Fetch) (*storepb.Fetched, error)

// Run evens out an interval.
// What it pushes is durable on the peer, and what it pulls is durable after the copy's next sync.
func (x Exchange) Run(ctx context.Context, iv keyspace.Interval) error {
	x.parts = newParts()
	x.parts.start(iv.From, func() error { return x.compare(ctx, []keyspace.Interval{iv}) })
	return x.parts.wait()
}

func (x *Exchange) call(ctx context.Context, req *storepb.Request) (*storepb.Response, error) {
	req.Term, req.SetAside, req.Fenced = x.Term, x.SetAside, x.Fenced
	return x.Caller.CallWithRetries(ctx, x.Peer, x.Copy.Collection, req, peers.Long)
}

func (x *Exchange) compare(ctx context.Context, intervals []keyspace.Interval) error {
	for batch := range slices.Chunk(intervals, MaxCompared) {
		compare := &storepb.Compare{Intervals: list.Map(batch, keyspace.Interval.Proto)}
		resp, err := x.call(ctx, &storepb.Request{Compare: compare})
		if err != nil {
			return err
		}
		if len(resp.Compared.Digests) != len(batch) {
			return storeerr.ErrGarbled
		}
		for i, iv := range batch {
			x.parts.start(iv.From, func() error { return x.even(ctx, iv, resp.Compared.Digests[i]) })
		}
	}
	return nil
}

func (x *Exchange) even(ctx context.Context, iv keyspace.Interval, theirs *storepb.Digest) error {
	mine, err := x.Copy.Records().Summary(iv)
	switch {
	case err != nil:
		return err
	case mine.Hash == theirs.Hash && uint64(mine.Count) == theirs.Count:
		return nil
	case theirs.Count == 0 && !x.Trim && (!x.Exact || !x.Pull):
		return x.pushAll(ctx, iv)
	case mine.Count == 0 && !x.Pull && !x.Exact:
		return nil
	case mine.Count <= leafRecords:
		return x.evenLeaf(ctx, iv, likelySize(mine, theirs))
	}
	samples, err := x.Copy.Records().Samples(iv, mine.Weight()/fanOut)
	if err != nil {
		return err
	}
	if len(samples) == 1 {
		return x.even(ctx, iv, theirs) // the records went away meanwhile
	}
	return x.compare(ctx, partsOf(samples, iv.To))
}

// likelySize guesses how much a peer's records of a leaf take in a page, going by this node's.
func likelySize(mine disk.Summary, theirs *storepb.Digest) int {
	if mine.Count == 0 || theirs.Count > record.PageSize {
		return record.PageSize
	}
	each := mine.Bytes/mine.Count + 2*record.Overhead
	return int(min(each*int64(theirs.Count+1), record.PageSize))
}

func partsOf(samples []disk.Sample, end string) []keyspace.Interval {
	parts := make([]keyspace.Interval, len(samples))
	for i, sample := range slices.Backward(samples) {
		parts[i] = keyspace.Interval{From: sample.From, To: end}
		end = sample.From
	}
	return parts
}

func (x *Exchange) pushAll(ctx context.Context, iv keyspace.Interval) error {
	for more := x.Push; more; {
		var page record.Page
		if err := x.Copy.Records().Each(iv, page.Add); err != nil {
			return err
		}
		if err := x.push(ctx, page.Records); err != nil || !page.Full() {
			return err
		}
		iv, more = iv.Rest(page.Next())
	}
	return nil
}

func (x *Exchange) push(ctx context.Context, records []*storepb.Record) error {
	if len(records) == 0 {
		return nil
	}
	_, err := x.call(ctx, &storepb.Request{Merge: &storepb.Records{Records: records, Exact: x.Exact}})
	return err
}
