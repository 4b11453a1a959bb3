package repair

import (
	"context"
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/record"
)

// A Side is one end of an exchange.
type Side uint8

// The sides.
const (
	Neither Side = iota
	Here
	There
)

// trim sets aside, on one side, the records of a leaf that the other side lacks or has an older version of.
func (x *Exchange) trim(ctx context.Context, have []*storepb.Record, fetched *storepb.Fetched) error {
	if x.Trim == Here {
		shared := func(r *storepb.Record) bool { return !hasKey(fetched.Missing, r.Key) && !hasKey(fetched.Older, r.Key) }
		return x.Copy.Trim(slices.DeleteFunc(have, shared), x.Term)
	}
	if len(fetched.Records) == 0 {
		return nil
	}
	if err := record.Check(fetched.Records); err != nil {
		return err
	}
	surplus := &storepb.Records{}
	for _, r := range fetched.Records {
		surplus.Records = append(surplus.Records, r.Version())
	}
	_, err := x.call(ctx, &storepb.Request{Trim: surplus})
	return err
}
