package node

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/store"
)

// An option is the name of a function that returns a WriteOption or a ReadOption.
type option string

const (
	optTTL       option = "TTL"
	optMinCopies option = "MinCopies"
	optAt        option = "At"
	optIfAbsent  option = "IfAbsent"
	optIfVersion option = "IfVersion"
	optLimit     option = "Limit"
	optReverse   option = "Reverse"
	optKeysOnly  option = "KeysOnly"
	optPartial   option = "Partial"
	optStale     option = "Stale"
	optStats     option = "WithStats"
	optWhere     option = "Where"
)

// A method describes a method of Node that takes options.
type method struct {
	name      string
	operation string // its label in the metrics
	takes     []option
}

var (
	methodPut            = method{"Put", "put", []option{optTTL, optMinCopies, optAt, optIfAbsent, optIfVersion}}
	methodPutBatch       = method{"PutBatch", "batch", []option{optTTL, optMinCopies, optIfAbsent, optIfVersion}}
	methodDelete         = method{"Delete", "delete", []option{optMinCopies, optIfVersion}}
	methodTouch          = method{"Touch", "touch", []option{optMinCopies, optIfVersion}}
	methodDeleteSpan     = method{"DeleteSpan", "delete_span", []option{optMinCopies}}
	methodDropCollection = method{"DropCollection", "admin", []option{optMinCopies}}

	methodGet           = method{"Get", "get", []option{optKeysOnly, optPartial, optStale, optStats}}
	methodRange         = method{"Range", "range", []option{optLimit, optReverse, optKeysOnly, optPartial, optStale, optStats, optWhere}}
	methodSnapshotRange = method{"the Range of a Snapshot", "range", []option{optLimit, optReverse, optKeysOnly, optStats, optWhere}}
	methodBox           = method{"Box", "box", []option{optLimit, optKeysOnly, optPartial, optStale, optStats, optWhere}}
	methodInside        = method{"Inside", "box", methodBox.takes}
	methodNear          = method{"Near", "near", []option{optKeysOnly, optPartial, optStale, optStats, optWhere}}
	methodWithin        = method{"Within", "near", []option{optLimit, optKeysOnly, optPartial, optStale, optStats, optWhere}}
	methodCollections   = method{"Collections", "admin", []option{optPartial, optStale, optStats}}
)

// An optionCheck finds the options of a call that are wrong, so that none is accepted and then ignored.
type optionCheck struct {
	method method
	err    error // from the first option that does not apply, or is out of range
}

func (c *optionCheck) refuse(format string, args ...any) {
	c.err = cmp.Or(c.err, fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...)))
}

// use refuses an option that does not apply to the method.
func (c *optionCheck) use(name option) {
	if !slices.Contains(c.method.takes, name) {
		c.refuse("the option %s does not apply to %s", name, c.method.name)
	}
}

// A WriteOption adjusts Put, PutBatch, Touch, Delete, DeleteSpan or DropCollection.
// One that does not apply to the method, or is out of range, gives ErrInvalid.
type WriteOption func(*writeOptions)

type writeOptions struct {
	store.WriteOptions
	optionCheck
	point []float64
}

// TTL makes the records of a Put or a PutBatch expire after d, which must be positive.
func TTL(d time.Duration) WriteOption {
	return func(o *writeOptions) {
		o.use(optTTL)
		o.TTL = d
		if d <= 0 {
			o.refuse("TTL is %v, and must be positive; leave it out for a record that never expires", d)
		}
	}
}

// MinCopies makes a write wait for n copies, from 1 to as many as its collection keeps. A write always needs a majority
// of the key's holders, and by default at least two copies, unless the network is meant to have one member.
func MinCopies(n int) WriteOption {
	return func(o *writeOptions) {
		o.use(optMinCopies)
		o.MinCopies = n
		if n < 1 || n > MaxCopies {
			o.refuse("a write can ask for 1 to %d copies, not %d", MaxCopies, n)
		}
	}
}

// At makes Put store a point, with the key as its ID. In a batch each Record has its own Point.
func At(coordinates ...float64) WriteOption {
	return func(o *writeOptions) {
		o.use(optAt)
		o.point = coordinates
		if len(coordinates) == 0 {
			o.refuse("At has no coordinates")
		}
	}
}

// IfAbsent makes a Put fail with ErrConditionFailed if the key has a value.
func IfAbsent() WriteOption {
	return func(o *writeOptions) {
		o.use(optIfAbsent)
		o.IfAbsent = true
	}
}

// IfVersion makes a Put, a Touch or a Delete fail with ErrConditionFailed unless the key has a value of that version.
// An empty version is ErrInvalid, so that it cannot turn the condition off by accident.
func IfVersion(v Version) WriteOption {
	return func(o *writeOptions) {
		o.use(optIfVersion)
		if o.IfVersion != "" && o.IfVersion != v {
			o.refuse("IfVersion is given with two versions, and a write has one condition")
		}
		o.IfVersion, o.err = v, cmp.Or(o.err, v.Check())
	}
}

func writing(m method, opts []WriteOption) (writeOptions, error) {
	if len(opts) == 0 {
		return writeOptions{}, nil // avoids allocating o
	}
	o := writeOptions{optionCheck: optionCheck{method: m}}
	for _, opt := range opts {
		if opt == nil {
			return o, errNilOption
		}
		opt(&o)
	}
	return o, o.err
}

var errNilOption = fmt.Errorf("%w: an option is nil", ErrInvalid)

// A ReadOption adjusts Get, Range, Box, Inside, Near, Within or Collections.
// One that does not apply to the method, or is out of range, gives ErrInvalid.
type ReadOption func(*readOptions)

type readOptions struct {
	store.ReadOptions
	optionCheck
	stats *Stats
}

// Stats describe the work that a read took.
type Stats struct {
	Hops       int       // forwardings between nodes, each step of a scan included
	Visited    []peer.ID // the distinct nodes that answered, in order of first visit
	Incomplete bool      // a Partial read skipped some keys, or read them without a majority
	Stale      bool      // some of the answer is from a copy that may be old
}

// Limit ends a Range, a Box, an Inside or a Within after n records. Zero means no limit.
func Limit(n int) ReadOption {
	return func(o *readOptions) {
		o.use(optLimit)
		o.Limit = n
		if n < 0 {
			o.refuse("the limit, %d, is negative", n)
		}
	}
}

// Reverse starts a Range from the end of its span.
func Reverse() ReadOption {
	return func(o *readOptions) {
		o.use(optReverse)
		o.Reverse = true
	}
}

// KeysOnly returns records without their values. It applies to all reads but Collections.
func KeysOnly() ReadOption {
	return func(o *readOptions) {
		o.use(optKeysOnly)
		o.KeysOnly = true
	}
}

// Where keeps only the records whose value is a JSON object that meets all the conditions. The nodes that store the
// records do the filtering. A condition is FIELD OP VALUE, such as "speed > 30" or "driver.name = Ada", where OP is
// one of =, !=, <, <=, > and >=. A number also matches a string that spells it. Limit and the k of Near count only
// matching records. Where does not apply to Get or Collections.
func Where(conditions ...string) ReadOption {
	return func(o *readOptions) {
		o.use(optWhere)
		o.Where = append(o.Where, conditions...)
	}
}

// Partial makes a read return what it can reach, instead of failing with ErrIncomplete. Keys without a majority are
// read as with Stale, or skipped if no copy is in reach. Stats.Incomplete reports either case.
func Partial() ReadOption {
	return func(o *readOptions) {
		o.use(optPartial)
		o.Partial = true
	}
}

// Stale takes the answer of the nearest copy, and needs no majority of the holders.
// It may show an old value, or a write that never takes effect.
func Stale() ReadOption {
	return func(o *readOptions) {
		o.use(optStale)
		o.Stale = true
	}
}

// WithStats fills in s when the read returns, or when the loop over a scan ends.
func WithStats(s *Stats) ReadOption {
	return func(o *readOptions) {
		o.use(optStats)
		o.stats = s
	}
}

func (n *Node) reading(m method, opts []ReadOption) (readOptions, error) {
	if len(opts) == 0 && n.metrics == nil {
		return readOptions{}, nil
	}
	o := readOptions{optionCheck: optionCheck{method: m}}
	for _, opt := range opts {
		if opt == nil {
			return o, errNilOption
		}
		opt(&o)
	}
	if o.stats != nil || n.metrics != nil {
		o.Stats = new(store.Stats)
	}
	return o, o.err
}

// report passes a read's statistics to the caller and to the metrics.
func (n *Node) report(operation string, o *readOptions) {
	if o.Stats != nil && len(o.Stats.Visited) > 0 {
		n.metrics.ObserveHops(operation, o.Stats.Hops)
	}
	if o.stats != nil {
		*o.stats = Stats{Hops: o.Stats.Hops, Visited: peerIDs(o.Stats.Visited), Incomplete: o.Stats.Incomplete, Stale: o.Stats.Stale}
	}
}
