// Package recent has the bounded maps in which the store keeps what it can afford to forget.
package recent

import lru "github.com/hashicorp/golang-lru/v2"

// A Map is an LRU cache. It is safe for concurrent use.
type Map[K comparable, V any] struct{ *lru.Cache[K, V] }

// New returns a map for size entries, which must be above 0.
func New[K comparable, V any](size int) Map[K, V] {
	cache, _ := lru.New[K, V](size) // fails only for a size below 1
	return Map[K, V]{cache}
}

// At returns the value of a key, or the zero value.
func (m Map[K, V]) At(key K) V {
	value, _ := m.Get(key)
	return value
}

// Ensure returns the value of a key, and first stores the result of fresh if it has none.
func (m Map[K, V]) Ensure(key K, fresh func() V) V {
	if value, known := m.Get(key); known {
		return value
	}
	value := fresh()
	if rival, known, _ := m.PeekOrAdd(key, value); known {
		return rival
	}
	return value
}
