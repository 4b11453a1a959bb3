//go:build !unix

package main

import "os"

// readerHasGone cannot detect a closed pipe on this system, so the next write finds out by failing.
func readerHasGone(*os.File) bool { return false }

// keepFilesPrivate has nothing to do on a system where a file inherits its folder's permissions.
func keepFilesPrivate() {}
