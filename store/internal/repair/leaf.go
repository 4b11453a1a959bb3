package repair

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/record"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// evenLeaf shows the peer the versions that this node has, and deals with each difference.
func (x *Exchange) evenLeaf(ctx context.Context, iv keyspace.Interval, likelySize int) error {
	for more := true; more; {
		have, end, err := x.versions(iv)
		if err != nil {
			return err
		}
		asked := keyspace.Interval{From: iv.From, To: end}
		fetch := &storepb.Fetch{Interval: asked.Proto(), Have: have, VersionsOnly: !x.wantsTheirs()}
		fetched, err := x.fetch(ctx, fetch, likelySize)
		if err != nil {
			return &stoppedError{iv.From, err}
		}
		if err := x.settle(ctx, have, fetched); err != nil {
			return err
		}
		if len(fetched.Next) > 0 && string(fetched.Next) <= iv.From {
			return storeerr.ErrGarbled
		}
		iv, more = iv.Rest(keyspace.MinEnd(string(fetched.Next), end))
		likelySize = record.PageSize
	}
	return nil
}

func (x *Exchange) settle(ctx context.Context, have []*storepb.Record, fetched *storepb.Fetched) error {
	if x.Trim != Neither {
		return x.trim(ctx, have, fetched)
	}
	return errors.Join(x.take(ctx, have, fetched.Records), x.give(ctx, have, fetched))
}

func (x *Exchange) fetch(ctx context.Context, fetch *storepb.Fetch, likelySize int) (*storepb.Fetched, error) {
	if x.pace == nil {
		resp, err := x.call(ctx, &storepb.Request{Fetch: fetch})
		return resp.GetFetched(), err
	}
	fetch.PageSize = uint32(likelySize)
	return x.pace(ctx, fetch)
}

// versions returns as many of the first versions in iv as fit a request, and where they end.
func (x *Exchange) versions(iv keyspace.Interval) (have []*storepb.Record, end string, err error) {
	end = iv.To
	err = x.Copy.Records().Each(iv, func(r *storepb.Record) bool {
		if len(have) == MaxCompared {
			end = string(r.Key)
			return false
		}
		have = append(have, r.Version().Clone())
		return true
	})
	return have, end, err
}

// take stores the peer's newer records, but has it set aside those that were purged here.
func (x *Exchange) take(ctx context.Context, have, theirs []*storepb.Record) error {
	if len(theirs) == 0 || !x.Pull {
		return nil
	}
	if err := record.Check(theirs); err != nil {
		return err
	}
	var newer, purged []*storepb.Record
	for _, r := range theirs {
		_, had := slices.BinarySearchFunc(have, r, (*storepb.Record).CompareKey)
		if !had && r.Clock < x.Horizon {
			purged = append(purged, r.Version())
		} else {
			newer = append(newer, r)
		}
	}
	err := x.Copy.Repair(newer, x.Term)
	if err == nil && len(purged) > 0 {
		_, err = x.call(ctx, &storepb.Request{SetAside: &storepb.Records{Records: purged, Horizon: x.Horizon}})
	}
	return err
}

// give sends what the peer lacks, but sets aside what was purged there.
func (x *Exchange) give(ctx context.Context, have []*storepb.Record, fetched *storepb.Fetched) error {
	var page record.Page
	var purged []*storepb.Record
	for _, version := range have {
		missing, older := hasKey(fetched.Missing, version.Key), hasKey(fetched.Older, version.Key)
		if missing && version.Clock < x.PeerHorizon {
			purged = append(purged, version)
			continue
		}
		// An outdated record is replaced even on a node that is about to drop it.
		// That node then sets it aside if it was overruled, and owes the index a delete if it was a point.
		if wanted := missing && x.Push || older; !wanted {
			continue
		}
		r, err := x.Copy.Records().Get(version.Key)
		if err != nil {
			return err
		}
		if r == nil || page.Add(r) {
			continue
		}
		if err := x.push(ctx, page.Records); err != nil {
			return err
		}
		page = record.Page{}
	}
	return errors.Join(x.push(ctx, page.Records), x.Copy.SetAside(purged, x.PeerHorizon))
}

func hasKey(sorted [][]byte, key []byte) bool {
	_, found := slices.BinarySearchFunc(sorted, key, bytes.Compare)
	return found
}
