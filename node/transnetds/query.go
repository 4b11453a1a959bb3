package transnetds

import (
	"context"
	"iter"
	"slices"
	"strings"

	"github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/trans-net/transnet/node"
	"github.com/trans-net/transnet/node/internal/miss"
)

// Query streams a prefix in ascending or descending key order. Filters and offsets are applied on this node, and any
// other order gathers all the results here first.
func (d *Datastore) Query(ctx context.Context, q query.Query) (query.Results, error) {
	opts, rest := plan(q)
	// A prefix matches whole path elements: /a matches /a/b, but neither /ab nor /a.
	prefix := strings.TrimSuffix(datastore.NewKey(q.Prefix).String(), "/") + "/"
	records := d.node.Range(ctx, d.collection, node.Span{Prefix: []byte(prefix)}, opts...)
	results := query.NaiveQueryApply(rest, resultsOf(q, records))
	return query.ResultsFromIterator(q, query.Iterator{
		Next: func() (query.Result, bool) {
			result, ok := results.NextSync()
			if q.KeysOnly {
				result.Value = nil
			}
			return result, ok
		},
		Close: results.Close,
	}), nil
}

// plan splits a query into the options that the network applies, and the rest, which this node applies.
func plan(q query.Query) (opts []node.ReadOption, rest query.Query) {
	rest = query.Query{Filters: q.Filters, Offset: q.Offset, Limit: q.Limit}
	if len(q.Orders) > 0 {
		switch q.Orders[0].(type) {
		case query.OrderByKey, *query.OrderByKey:
		case query.OrderByKeyDescending, *query.OrderByKeyDescending:
			opts = append(opts, node.Reverse())
		default:
			rest.Orders = q.Orders
		}
	}
	if !needsValues(q) {
		opts = append(opts, node.KeysOnly())
	}
	// The sum overflows for a limit such as math.MaxInt, which is as good as none.
	if needed := q.Offset + q.Limit; q.Limit > 0 && needed > 0 && len(rest.Filters)+len(rest.Orders) == 0 {
		opts = append(opts, node.Limit(needed))
	}
	return opts, rest
}

func needsValues(q query.Query) bool {
	return !q.KeysOnly || q.ReturnsSizes ||
		slices.ContainsFunc(q.Filters, filterMayReadValues) || slices.ContainsFunc(q.Orders, orderMayReadValues)
}

func filterMayReadValues(f query.Filter) bool {
	switch f.(type) {
	case query.FilterKeyCompare, *query.FilterKeyCompare, query.FilterKeyPrefix, *query.FilterKeyPrefix:
		return false
	}
	return true
}

func orderMayReadValues(o query.Order) bool {
	switch o.(type) {
	case query.OrderByKey, *query.OrderByKey, query.OrderByKeyDescending, *query.OrderByKeyDescending:
		return false
	}
	return true
}

func resultsOf(q query.Query, records iter.Seq2[node.Record, error]) query.Results {
	next, stop := iter.Pull2(records)
	sized := needsValues(q)
	return query.ResultsFromIterator(q, query.Iterator{
		Next: func() (query.Result, bool) {
			record, err, ok := next()
			if !ok || miss.Is(err) {
				return query.Result{}, false
			}
			entry := query.Entry{Key: string(record.Key), Value: record.Value, Size: -1}
			if sized {
				entry.Size = len(record.Value)
			}
			if q.ReturnExpirations {
				entry.Expiration = record.Expires
			}
			return query.Result{Entry: entry, Error: err}, true
		},
		Close: func() error {
			stop()
			return nil
		},
	})
}
