//go:build !linux

package datadir

// stampOf is always empty on this system, so copies go unnoticed.
func stampOf(string) string { return "" }
