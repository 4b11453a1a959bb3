//go:build unix

package main

import "syscall"

// keepFilesPrivate covers the files that the database makes, so that they stay private when copied out of their folder.
func keepFilesPrivate() { syscall.Umask(0o077) }
