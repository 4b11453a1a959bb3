//go:build !linux

package datadir

// stampOf is empty, so copies go unnoticed.
func stampOf(string) string { return "" }
