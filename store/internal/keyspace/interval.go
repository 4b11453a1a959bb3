// Package keyspace has intervals of byte keys, and immutable maps from intervals to values. It does no I/O.
package keyspace

import (
	"fmt"
	"strings"

	"github.com/trans-net/transnet/internal/storepb"
)

// An Interval holds the keys from From up to but not including To.
// An empty To sets no end, so the zero Interval holds every key.
type Interval struct {
	From, To string
}

// Everything is the interval of all keys.
var Everything Interval

// Only returns the interval that holds one key.
func Only(key string) Interval { return Interval{key, After(key)} }

// FromProto reads an interval from a message.
func FromProto(p *storepb.Interval) Interval {
	return Interval{string(p.GetFrom()), string(p.GetTo())}
}

// Proto returns the interval as a message.
func (iv Interval) Proto() *storepb.Interval {
	return &storepb.Interval{From: []byte(iv.From), To: []byte(iv.To)}
}

// WithPrefix returns the interval of keys that start with prefix.
func WithPrefix(prefix string) Interval {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			return Interval{prefix, prefix[:i] + string([]byte{prefix[i] + 1})}
		}
	}
	return Interval{From: prefix}
}

// After returns the least key above key.
func After(key string) string { return key + "\x00" }

// longest exceeds the length of every key and bound.
const longest = 2 << 10

// Last returns a key above every other key and bound in the interval. It serves to find the holders of the far end.
func (iv Interval) Last() string {
	head := []byte(iv.To)
	switch last := len(head) - 1; {
	case last >= 0 && head[last] == 0:
		return iv.To[:last]
	case last >= 0:
		head[last]--
	}
	return string(head) + strings.Repeat("\xff", max(longest-len(head), 1))
}

// Separator returns the shortest key that is above low and not above high, given low < high.
func Separator(low, high string) string {
	i := 0
	for i < len(low) && low[i] == high[i] {
		i++
	}
	return high[:i+1]
}

// MinEnd returns the earlier of two interval ends.
func MinEnd(a, b string) string {
	if a == "" || (b != "" && b < a) {
		return b
	}
	return a
}

// Contains reports whether key is in the interval.
func (iv Interval) Contains(key string) bool {
	return iv.From <= key && (iv.To == "" || key < iv.To)
}

// Empty reports whether the interval holds no key.
func (iv Interval) Empty() bool { return iv.To != "" && iv.To <= iv.From }

// Intersect returns the keys that are in both intervals.
func (iv Interval) Intersect(o Interval) Interval {
	return Interval{max(iv.From, o.From), MinEnd(iv.To, o.To)}
}

// Overlaps reports whether the intervals share a key.
func (iv Interval) Overlaps(o Interval) bool { return !iv.Intersect(o).Empty() }

// Covers reports whether every key of o is in the interval.
func (iv Interval) Covers(o Interval) bool { return iv.Intersect(o) == o }

// Rest returns the part of the interval from end on, and whether there is any. An empty end leaves nothing.
func (iv Interval) Rest(end string) (Interval, bool) {
	return Interval{end, iv.To}, end != "" && iv.Contains(end)
}

// Before returns the part of the interval below start, and whether there is any.
func (iv Interval) Before(start string) (Interval, bool) {
	return Interval{iv.From, start}, start > iv.From
}

func (iv Interval) String() string { return fmt.Sprintf("[%.40q, %.40q)", iv.From, iv.To) }
