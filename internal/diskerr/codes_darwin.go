package diskerr

import "syscall"

var native = map[syscall.Errno]Class{
	syscall.EDEVERR: Failing,
	syscall.EPWROFF: Failing,
}
