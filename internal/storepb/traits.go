package storepb

import "errors"

// Traits are what a transport must know of a request. The store's table of operations has them.
type Traits struct {
	// Depth is 0 for a request that a node answers by itself. Handling any other
	// sends only requests of lower depth, so limits kept for each depth cannot deadlock.
	Depth int
	// Bulk is true if the request or its answer may be large enough to delay others.
	Bulk bool
	// Needs is what the receiver must be capable of.
	Needs Capabilities
}

// Capabilities is a set of features that were added to version 1 of the protocol, one bit each.
// A node ignores fields that it does not know, and so would carry out part of a request that uses one.
// Peers therefore state their capabilities in the handshake, and such a request is never sent to it.
type Capabilities uint64

const (
	// KnowsNoDisk means that the node takes the answer NO_DISK as it would silence.
	KnowsNoDisk Capabilities = 1 << iota
	// ServesFill means that the node can be asked to fetch its own copy of an interval.
	ServesFill
	// ReadsCompressed means that the node takes frames with a compressed payload.
	ReadsCompressed
	// ReportsProgress means that the node says how much it has read of a stream, if the opener asks for that.
	ReportsProgress
	// ScansInReverse means that the node can start a scan from its end.
	ScansInReverse
	// DeletesSpans means that the node can delete the keys of an interval by itself.
	DeletesSpans
	// OpensSealed means that the node knows drops, and the kinds of collection whose descriptors are sealed.
	OpensSealed
	// ServesWatches means that the node can tell a watcher of changes.
	ServesWatches

	// Supported is what this build is capable of.
	Supported = KnowsNoDisk | ServesFill | ReadsCompressed | ReportsProgress | ScansInReverse | DeletesSpans |
		OpensSealed | ServesWatches
)

// ErrIncapable is the cause of a request that was not sent because its receiver lacks a capability.
var ErrIncapable = errors.New("the node runs a release that lacks this feature, and needs an upgrade")

// Cover reports whether c has all that is needed.
func (c Capabilities) Cover(needed Capabilities) bool { return needed&^c == 0 }

// ReadOptions returns those of a get or a scan, or nil.
func (r *Request) ReadOptions() *Read {
	if r.Get != nil {
		return r.Get.Read
	}
	return r.Scan.GetRead()
}
