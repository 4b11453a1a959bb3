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

// evenLeaf sends the peer the versions that this node has in a small interval, and settles each difference.
func (x *Exchange) evenLeaf(ctx context.Context, iv keyspace.Interval, likelySize int) error {
	for more := true; more; {
		have, end, err := x.versions(iv)
		if err != nil {
			return err
		}
		asked := keyspace.Interval{From: iv.From, To: end}
		fetch := &storepb.Fetch{Interval: asked.Proto(), Have: have, VersionsOnly: !x.Pull, Exact: x.Exact}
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
	if len(fetched.Records) > 0 {
		if err := record.Check(fetched.Records); err != nil {
			return err
		}
	}
	switch {
	case x.Trim:
		return x.trim(have, fetched)
	case !x.Pull:
		return x.give(ctx, have, fetched)
	case x.Exact:
		return errors.Join(x.Copy.Repair(fetched.Records, true, x.Copying), x.trim(have, fetched))
	}
	return x.Copy.Repair(fetched.Records, false, x.Copying)
}

func (x *Exchange) trim(have []*storepb.Record, fetched *storepb.Fetched) error {
	shared := func(r *storepb.Record) bool { return !hasKey(fetched.Missing, r.Key) && !hasKey(fetched.Older, r.Key) }
	return x.Copy.Trim(slices.DeleteFunc(have, shared), x.Copying)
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

// give sends the records that the peer lacks or has in another version, and has the peer trim the keys that only it
// has. fetched.Records holds versions only, and is empty unless the exchange is exact.
func (x *Exchange) give(ctx context.Context, have []*storepb.Record, fetched *storepb.Fetched) error {
	var page record.Page
	for _, version := range have {
		_, differs := slices.BinarySearchFunc(fetched.Records, version, (*storepb.Record).CompareKey)
		if !differs && !hasKey(fetched.Older, version.Key) && (!x.Push || !hasKey(fetched.Missing, version.Key)) {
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
	surplus := slices.DeleteFunc(fetched.Records, func(r *storepb.Record) bool {
		_, shared := slices.BinarySearchFunc(have, r, (*storepb.Record).CompareKey)
		return shared
	})
	err := x.push(ctx, page.Records)
	if err == nil && len(surplus) > 0 {
		_, err = x.call(ctx, &storepb.Request{Trim: &storepb.Records{Records: surplus}})
	}
	return err
}

func hasKey(sorted [][]byte, key []byte) bool {
	_, found := slices.BinarySearchFunc(sorted, key, bytes.Compare)
	return found
}
