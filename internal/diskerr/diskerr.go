// Package diskerr tells from the system's error codes what is wrong with a disk.
package diskerr

import (
	"errors"
	"syscall"
)

// A Class is a kind of trouble with a disk.
type Class int

// The classes.
const (
	// None is for errors that do not blame the disk, such as a missing file or permission.
	None Class = iota
	// Full means that the file system or the user's quota has no room.
	Full
	// Failing means that the device is gone or does not answer, which says nothing about what it holds.
	Failing
	// Damaged means a bad block or a corrupt file system. A loose cable gives the same codes, so it may be transient.
	Damaged
)

// portable has the codes that Go defines on every system.
var portable = map[syscall.Errno]Class{
	syscall.ENOSPC:  Full,
	syscall.EDQUOT:  Full,
	syscall.ENXIO:   Failing,
	syscall.ENODEV:  Failing,
	syscall.ESTALE:  Failing,
	syscall.EIO:     Damaged,
	syscall.EBADMSG: Damaged, // ext4, XFS and F2FS report a wrong checksum with it
}

// Of returns the class of the system error in err. If err wraps several, it returns the highest class.
func Of(err error) Class {
	worst := None
	if err == nil {
		return worst
	}
	for _, codes := range []map[syscall.Errno]Class{portable, native} {
		for code, class := range codes {
			if class > worst && errors.Is(err, code) {
				worst = class
			}
		}
	}
	return worst
}
