// Package storepb holds the store's wire and disk messages, and what a transport must know of them.
package storepb

//go:generate go run github.com/trans-net/transnet/internal/protogen store.proto

const (
	// MaxMessage bounds an encoded request or response.
	MaxMessage = 4 << 20
	// MaxDepth is the greatest result of Request.Depth.
	MaxDepth = 5

	bulkSize = 32 << 10
)

// Bulk reports whether the request or its answer may be large enough to delay others.
func (r *Request) Bulk() bool {
	switch {
	case r.Relay != nil:
		return r.Relay.Request != nil && r.Relay.Request.Bulk()
	case r.Write != nil:
		return large(r.Write.Records)
	case r.Replicate != nil:
		return large(r.Replicate.Records)
	case r.Scan != nil:
		return r.Collection != 0
	}
	return r.Fetch != nil || r.Merge != nil || r.Measure.GetGrain() > 0
}

func large(records []*Record) bool {
	size := 0
	for _, r := range records {
		size += len(r.Key) + len(r.Value) + 64
	}
	return size > bulkSize
}

// Depth is 0 for a request that a node answers by itself. Handling any other
// sends only requests of lower depth, so limits kept for each depth cannot deadlock.
func (r *Request) Depth() int {
	// Odd depths are left for the relayed form of the depth below.
	switch {
	case r.Relay != nil:
		if inner := r.Relay.Request; inner != nil && inner.Relay == nil {
			return inner.Depth() + 1
		}
	case r.Create != nil, r.Offer != nil, r.Rebalance != nil, r.Write.GetPoints():
		return 4
	case r.Write != nil, r.Establish != nil:
		return 2
	case r.Get != nil && !r.Get.Read.GetForwarded(), r.Scan != nil && !r.Scan.Read.GetForwarded():
		return 2
	}
	return 0
}
