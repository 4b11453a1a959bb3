//go:build !unix

package main

// keepFilesPrivate has nothing to do where a file takes its rights from its folder.
func keepFilesPrivate() {}
