// Package list has slice helpers that never modify their arguments, and so are safe for shared slices.
package list

import (
	"cmp"
	"slices"
)

// Drop returns the items that do not match.
func Drop[T any](items []T, match func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(items), match)
}

// Keep returns the items that match.
func Keep[T any](items []T, match func(T) bool) []T {
	return Drop(items, func(item T) bool { return !match(item) })
}

// Without returns the items that are not among the unwanted ones.
func Without[T comparable](items []T, unwanted ...T) []T {
	return Drop(items, func(item T) bool { return slices.Contains(unwanted, item) })
}

// Union returns the items of all the lists, sorted, and each once.
func Union[T cmp.Ordered](lists ...[]T) []T {
	all := slices.Concat(lists...)
	slices.Sort(all)
	return slices.Compact(all)
}

// SameSet reports whether two lists have the same items, in any order. Neither may have one twice.
func SameSet[T comparable](a, b []T) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(item T) bool { return !slices.Contains(b, item) })
}

// Map returns the result of each for every item. Nil stays nil.
func Map[From, To any](items []From, each func(From) To) []To {
	if items == nil {
		return nil
	}
	out := make([]To, len(items))
	for i, item := range items {
		out[i] = each(item)
	}
	return out
}
