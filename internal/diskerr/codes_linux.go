package diskerr

import "syscall"

var native = map[syscall.Errno]Class{
	syscall.ENOMEDIUM: Failing,
	syscall.EREMOTEIO: Failing,
	syscall.EUCLEAN:   Damaged, // ext4, XFS and F2FS report corrupt metadata with it
}
