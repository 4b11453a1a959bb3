// Package metric names the measurements that the plan writes and the report reads.
package metric

import "strings"

// What is measured of each operation.
const (
	Answered = "answered" // 1 if the first attempt was right; else 0, and the other measures are absent
	Hops     = "hops"
	Visited  = "visited"
	Latency  = "latency_ms"
	Direct   = "direct_ms" // the round trip to the owner, where a matrix delays the links
)

// What is measured of each node, and of the network by its first instance.
const (
	Links   = "links"
	Symbols = "symbols"
	Settle  = "settle_s"
)

// The phases of a run, in order.
const (
	Settled  = "settled"
	Churning = "churning"
	Repaired = "repaired"
)

// A Series is the operations of one kind in one phase.
type Series struct {
	Phase, Op string
}

// Name returns the name of a measure of the series, with Testground's tag suffixes.
func (s Series) Name(measure string) string {
	return measure + ",phase=" + s.Phase + ",op=" + s.Op
}

// Parse undoes Name. A name without tags gives the zero Series.
func Parse(name string) (measure string, s Series) {
	measure, tags, _ := strings.Cut(name, ",phase=")
	s.Phase, s.Op, _ = strings.Cut(tags, ",op=")
	return measure, s
}
