package node

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/store"
)

// A WriteOption adjusts Put, PutBatch, Delete, DeleteSpan or DropCollection.
type WriteOption func(*writeOptions)

type writeOptions struct {
	store.WriteOptions
	point []float64
	err   error // why the options cannot be used
}

// TTL makes the records expire after d.
func TTL(d time.Duration) WriteOption {
	return func(o *writeOptions) { o.TTL = d }
}

// MinCopies refuses the write unless n nodes can hold it. The default is two,
// or one on a node that is alone by choice.
func MinCopies(n int) WriteOption {
	return func(o *writeOptions) { o.MinCopies = n }
}

// At makes Put store a point, with the key as its ID. In a batch each Record has its own Point.
func At(coordinates ...float64) WriteOption {
	return func(o *writeOptions) { o.point = coordinates }
}

// IfAbsent has a Put to a strict collection fail with ErrConditionFailed if the key has a value.
// With TTL that makes a lock, whose fencing token is the Version in the Ack.
func IfAbsent() WriteOption {
	return func(o *writeOptions) { o.IfAbsent = true }
}

// IfVersion has a Put or a Delete in a strict collection fail with ErrConditionFailed
// unless the key has a value of that version. An empty version is ErrInvalid, and never means no condition.
func IfVersion(v Version) WriteOption {
	return func(o *writeOptions) { o.IfVersion, o.err = v, v.Check() }
}

func writing(opts []WriteOption) writeOptions {
	if len(opts) == 0 {
		return writeOptions{} // spares the allocation below
	}
	var o writeOptions
	for _, opt := range opts {
		opt(&o)
	}
	return o
}

// A ReadOption adjusts Get, Range, Box, Near, Within or Collections.
type ReadOption func(*readOptions)

type readOptions struct {
	store.ReadOptions
	stats *Stats
}

// Stats describe the work that a read took.
type Stats struct {
	Hops       int       // forwardings between nodes, each step of a scan included
	Visited    []peer.ID // the distinct nodes that answered, in order of first visit
	Incomplete bool      // a Partial read passed over something
}

// Limit ends a scan after n records. Zero means no limit.
func Limit(n int) ReadOption {
	return func(o *readOptions) { o.Limit = n }
}

// Reverse starts a Range from the end of its span.
func Reverse() ReadOption {
	return func(o *readOptions) { o.Reverse = true }
}

// KeysOnly leaves values where they are.
func KeysOnly() ReadOption {
	return func(o *readOptions) { o.KeysOnly = true }
}

// Partial returns what can be reached where the read would fail with ErrIncomplete.
// Stats.Incomplete tells whether anything was passed over.
func Partial() ReadOption {
	return func(o *readOptions) { o.Partial = true }
}

// WithStats fills in s when the read returns, or when the loop over a scan ends.
func WithStats(s *Stats) ReadOption {
	return func(o *readOptions) { o.stats = s }
}

func (n *Node) reading(opts []ReadOption) readOptions {
	if len(opts) == 0 && n.metrics == nil {
		return readOptions{}
	}
	var o readOptions
	for _, opt := range opts {
		opt(&o)
	}
	if o.stats != nil || n.metrics != nil {
		o.Stats = new(store.Stats)
	}
	return o
}

// report hands what a read took to the caller and to the metrics.
func (n *Node) report(operation string, o *readOptions) {
	if o.Stats != nil && len(o.Stats.Visited) > 0 {
		n.metrics.observeHops(operation, o.Stats.Hops)
	}
	if o.stats != nil {
		*o.stats = Stats{Hops: o.Stats.Hops, Visited: peerIDs(o.Stats.Visited), Incomplete: o.Stats.Incomplete}
	}
}
