//go:build !unix

package main

import "os"

// readerHasGone cannot tell here, so it is the next write that fails.
func readerHasGone(*os.File) bool { return false }
