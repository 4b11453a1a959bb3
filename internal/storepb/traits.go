package storepb

// Traits are what a transport must know of a request. The store's table of operations has them.
type Traits struct {
	// Depth is 0 for a request that a node answers by itself. Handling any other
	// sends only requests of lower depth, so limits kept for each depth cannot deadlock.
	Depth int
	// Bulk is true if the request or its answer may be large enough to delay others.
	Bulk bool
}

// ReadOptions returns the options of a get or a scan, or nil for any other request.
func (r *Request) ReadOptions() *Read {
	if r.Get != nil {
		return r.Get.Read
	}
	return r.Scan.GetRead()
}
