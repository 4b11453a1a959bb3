package machine

import "syscall"

// runningID returns the random ID that the kernel draws at each boot.
func runningID() (string, error) { return syscall.Sysctl("kern.bootsessionuuid") }
