package keyspace

import (
	"iter"
	"sort"
)

// A Value is what a Map stores. Adjacent intervals with Equal values are merged, and the zero value stands for a gap.
type Value[V any] interface {
	comparable
	Equal(V) bool
}

// A Map gives values to disjoint intervals. It never changes, so readers need no lock.
type Map[V Value[V]] struct {
	entries []entry[V]
}

type entry[V any] struct {
	Interval
	value V
}

// Collect builds a map from sorted intervals. It skips an interval that starts before the previous one has ended.
func Collect[V Value[V]](all iter.Seq2[Interval, V]) (m Map[V]) {
	for iv, value := range all {
		if m.first(iv.From) == len(m.entries) {
			m.add(iv, value)
		}
	}
	return m
}

// first returns the index of the first entry that ends after key.
func (m Map[V]) first(key string) int {
	return sort.Search(len(m.entries), func(i int) bool {
		return m.entries[i].To == "" || key < m.entries[i].To
	})
}

// At returns the interval that holds key and its value, or the gap there and the zero value.
func (m Map[V]) At(key string) (Interval, V) {
	i := m.first(key)
	var gap entry[V]
	if i < len(m.entries) {
		if e := m.entries[i]; e.From <= key {
			return e.Interval, e.value
		}
		gap.To = m.entries[i].From
	}
	if i > 0 {
		gap.From = m.entries[i-1].To
	}
	return gap.Interval, gap.value
}

// All yields the intervals that have values, in order.
func (m Map[V]) All() iter.Seq2[Interval, V] {
	return func(yield func(Interval, V) bool) {
		for _, e := range m.entries {
			if !yield(e.Interval, e.value) {
				return
			}
		}
	}
}

// Within yields the stretches that make up iv, in order, gaps included.
func (m Map[V]) Within(iv Interval) iter.Seq2[Interval, V] {
	return func(yield func(Interval, V) bool) {
		for rest, more := iv, !iv.Empty(); more; {
			at, value := m.At(rest.From)
			if !yield(at.Intersect(rest), value) {
				return
			}
			rest, more = rest.Rest(at.To)
		}
	}
}

// Set returns a map in which iv has the given value.
func (m Map[V]) Set(iv Interval, value V) Map[V] {
	return m.Update(iv, func(V) V { return value })
}

// Update returns a map in which change has been applied to the value of each stretch of iv, gaps included.
func (m Map[V]) Update(iv Interval, change func(V) V) Map[V] {
	if iv.Empty() {
		return m
	}
	out := Map[V]{make([]entry[V], 0, len(m.entries)+2)}
	if iv.From != "" {
		for _, e := range m.entries {
			out.add(e.Intersect(Interval{To: iv.From}), e.value)
		}
	}
	for at, value := range m.Within(iv) {
		out.add(at, change(value))
	}
	if iv.To != "" {
		for _, e := range m.entries[m.first(iv.To):] {
			out.add(e.Intersect(Interval{From: iv.To}), e.value)
		}
	}
	return out
}

func (m *Map[V]) add(iv Interval, value V) {
	var gap V
	if value == gap || iv.Empty() {
		return
	}
	if n := len(m.entries); n > 0 && m.entries[n-1].To == iv.From && m.entries[n-1].value.Equal(value) {
		m.entries[n-1].To = iv.To
		return
	}
	m.entries = append(m.entries, entry[V]{iv, value})
}

// Len returns the number of intervals that have values.
func (m Map[V]) Len() int { return len(m.entries) }
