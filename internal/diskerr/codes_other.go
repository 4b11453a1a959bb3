//go:build !linux && !darwin && !windows

package diskerr

import "syscall"

var native map[syscall.Errno]Class
