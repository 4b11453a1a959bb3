//go:build unix

package main

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// readerHasGone reports whether a file is a pipe or a socket whose other end is closed.
func readerHasGone(f *os.File) bool {
	polled := []unix.PollFd{{Fd: int32(f.Fd()), Events: unix.POLLOUT}}
	_, err := unix.Poll(polled, 0)
	return err == nil && polled[0].Revents&(unix.POLLERR|unix.POLLHUP) != 0
}

// keepFilesPrivate sets the umask, so that the database's files stay private even when copied out of their folder.
func keepFilesPrivate() { syscall.Umask(0o077) }
